//! Sparse normal equations in blocks of three unknowns, solved by block LDLᵀ factorisation.
//!
//! nalgebra-sparse is not used for this, because it takes quadratic time on the full rows that the
//! calibration adds: over a minute for a yard of 300 m.

use nalgebra::Matrix3;

use crate::slam::planar::Twist;

/// The blocks from the diagonal down, each with its row, in order.
type Column = Vec<(usize, Matrix3<f64>)>;

/// A symmetric matrix.
#[derive(Clone, Debug)]
pub(super) struct BlockMatrix(Vec<Column>);

/// The blocks of L, with those of the inverse of D on the diagonal.
pub(super) struct Factorisation(Vec<Column>);

/// An order of elimination that keeps the factor sparse: approximate minimum degree.
pub(super) fn elimination_order(
    count: usize,
    pairs: impl Iterator<Item = [usize; 2]>,
) -> Vec<usize> {
    let mut neighbours: Vec<_> = (0..count).map(|node| vec![node]).collect();
    for [a, b] in pairs {
        neighbours[a].push(b);
        neighbours[b].push(a);
    }
    let (mut offsets, mut rows) = (vec![0], Vec::new());
    for mut column in neighbours {
        column.sort_unstable();
        column.dedup();
        rows.extend(column);
        offsets.push(rows.len());
    }
    let order =
        (count > 0).then(|| amd::order(count, &offsets, &rows, &amd::Control::default()).ok());
    order
        .flatten()
        .map_or_else(|| (0..count).collect(), |(order, ..)| order)
}

impl BlockMatrix {
    pub fn new(size: usize) -> Self {
        Self(
            (0..size)
                .map(|column| vec![(column, Matrix3::zeros())])
                .collect(),
        )
    }

    /// Sets all values to 0, and keeps the pattern.
    pub fn clear(&mut self) {
        self.0
            .iter_mut()
            .flatten()
            .for_each(|(_, block)| block.fill(0.0));
    }

    /// Adds to a block of the lower triangle. The upper one mirrors it.
    pub fn add(&mut self, row: usize, column: usize, block: &Matrix3<f64>) {
        let blocks = &mut self.0[column];
        match blocks.iter().position(|(known, _)| *known >= row) {
            Some(index) if blocks[index].0 == row => blocks[index].1 += block,
            index => blocks.insert(index.unwrap_or(blocks.len()), (row, *block)),
        }
    }

    /// Adds this matrix times `vector` to `sum`.
    pub fn multiply(&self, vector: &[Twist], sum: &mut [Twist]) {
        for (column, blocks) in self.0.iter().enumerate() {
            for (row, block) in blocks {
                sum[*row] += block * vector[column];
                if *row != column {
                    sum[column] += block.tr_mul(&vector[*row]);
                }
            }
        }
    }

    /// `None` if the matrix is not positive definite.
    pub fn factorise(&self) -> Option<Factorisation> {
        let mut columns = self.0.clone();
        for column in 0..columns.len() {
            let (done, later) = columns.split_at_mut(column + 1);
            let ((_, pivot), below) = done[column].split_first_mut()?;
            *pivot = pivot.cholesky()?.inverse();
            for index in 0..below.len() {
                let (row, block) = below[index];
                let factor = block * *pivot;
                let updates = below[index..]
                    .iter()
                    .map(|(other, block)| (*other, block * factor.transpose()));
                subtract(&mut later[row - column - 1], updates);
                below[index].1 = factor;
            }
        }
        Some(Factorisation(columns))
    }
}

/// Subtracts blocks, which come in order of their rows, from a column. It grows where it lacks one.
fn subtract(column: &mut Column, updates: impl Iterator<Item = (usize, Matrix3<f64>)>) {
    let mut at = 0;
    for (row, update) in updates {
        at += column[at..]
            .iter()
            .take_while(|(known, _)| *known < row)
            .count();
        match column.get_mut(at) {
            Some((known, block)) if *known == row => *block -= update,
            _ => column.insert(at, (row, -update)),
        }
    }
}

impl Factorisation {
    pub fn solve(&self, right: &[Twist]) -> Vec<Twist> {
        let mut values = right.to_vec();
        for (column, blocks) in self.0.iter().enumerate() {
            let own = values[column];
            blocks[1..]
                .iter()
                .for_each(|(row, block)| values[*row] -= block * own);
        }
        for (column, blocks) in self.0.iter().enumerate().rev() {
            let pull: Twist = blocks[1..]
                .iter()
                .map(|(row, block)| block.tr_mul(&values[*row]))
                .sum();
            values[column] = blocks[0].1 * values[column] - pull;
        }
        values
    }

    /// The diagonal blocks of the inverse from block `first` on, which are the marginal covariances.
    /// Takahashi's recurrence finds them from the entries in the factor's own pattern.
    pub fn marginals(&self, first: usize) -> Vec<Matrix3<f64>> {
        let mut inverse = vec![Column::new(); self.0.len()];
        for (column, blocks) in self.0.iter().enumerate().skip(first).rev() {
            let mut own: Column = blocks
                .iter()
                .map(|(row, _)| (*row, Matrix3::zeros()))
                .collect();
            for (one, (row, factor)) in blocks.iter().enumerate().skip(1) {
                // The rows of this column are a subset of those of each column that it touches.
                let mut known = inverse[*row].iter();
                for (other, (other_row, other_factor)) in blocks.iter().enumerate().skip(one) {
                    let Some((_, entry)) = known.find(|(row, _)| row == other_row) else {
                        break;
                    };
                    own[other].1 -= entry * factor;
                    if other != one {
                        own[one].1 -= entry.tr_mul(other_factor);
                    }
                }
            }
            let shared = blocks
                .iter()
                .zip(&own)
                .skip(1)
                .map(|((_, factor), (_, entry))| factor.tr_mul(entry));
            own[0].1 = blocks[0].1 - shared.sum::<Matrix3<f64>>();
            inverse[column] = own;
        }
        inverse[first..].iter().map(|column| column[0].1).collect()
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::DMatrix;

    use super::*;

    #[test]
    fn solutions_and_marginals_are_those_of_the_dense_matrix() {
        let (mut sparse, mut dense) = (BlockMatrix::new(7), DMatrix::zeros(21, 21));
        let ring = (0..7).map(|node| (node.max((node + 1) % 7), node.min((node + 1) % 7)));
        for (row, column) in ring.chain([(5, 1)]).chain((0..7).map(|node| (node, node))) {
            let block = match row == column {
                true => Matrix3::identity() * 9.0,
                false => Matrix3::from_fn(|a, b| ((row + 2 * a + column * b) as f64).sin()),
            };
            sparse.add(row, column, &block);
            dense
                .fixed_view_mut::<3, 3>(3 * row, 3 * column)
                .copy_from(&block);
            dense
                .fixed_view_mut::<3, 3>(3 * column, 3 * row)
                .copy_from(&block.transpose());
        }
        let factors = sparse.factorise().unwrap();
        let inverse = dense.try_inverse().unwrap();
        for (block, marginal) in (2..7).zip(factors.marginals(2)) {
            assert!((marginal - inverse.fixed_view::<3, 3>(3 * block, 3 * block)).norm() < 1e-12);
        }
        let right: Vec<_> = (0..7)
            .map(|node| Twist::new(1.0, f64::from(node), -2.0))
            .collect();
        let mut product = vec![Twist::zeros(); 7];
        sparse.multiply(&factors.solve(&right), &mut product);
        assert!(
            product
                .iter()
                .zip(&right)
                .all(|(a, b)| (a - b).norm() < 1e-12)
        );
    }
}
