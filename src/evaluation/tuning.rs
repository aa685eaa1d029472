//! Fitting the sensor model.
