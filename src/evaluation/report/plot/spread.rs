//! Plots of how results spread.
