//! The orthogonal Procrustes problem: the rotation that brings one table nearest to another.

use super::{Matrix, eigen};

/// A vector that keeps less than this share of its length lay among those before it.
const INDEPENDENT: f64 = 1e-6;

/// The orthogonal `R` for which `A·R` is nearest to `B`, given `Aᵀ·B`. With that product's singular
/// value decomposition `U·S·Vᵀ`, it is `U·Vᵀ`. It is orthogonal even if the product is singular.
pub fn nearest_rotation(product: &Matrix) -> Matrix {
    let (size, transposed) = (product.rows, product.transposed());
    let (squares, vectors) = eigen::decompose(transposed.times(product).cells(), size);
    let mut order: Vec<usize> = (0..size).collect();
    order.sort_by(|&a, &b| squares[b].total_cmp(&squares[a]));
    let right = orthonormal(&Matrix::from_fn(size, size, |row, at| vectors[order[row] * size + at].into()));
    let left = orthonormal(&right.times(&transposed));
    left.transposed().times(&right)
}

/// Gram and Schmidt's method on the rows. One that adds no direction gives way to an axis that does.
fn orthonormal(rows: &Matrix) -> Matrix {
    let size = rows.rows;
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let mut axes = (0..size).map(|axis| Vec::from_iter((0..size).map(|at| f64::from(at == axis))));
    let mut found: Vec<Vec<f64>> = Vec::new();
    for row in 0..size {
        let new_direction = |mut vector: Vec<f64>| {
            let before = dot(&vector, &vector).sqrt();
            for earlier in &found {
                let along = dot(&vector, earlier);
                vector.iter_mut().zip(earlier).for_each(|(cell, earlier)| *cell -= along * earlier);
            }
            let length = dot(&vector, &vector).sqrt();
            (length > INDEPENDENT * before).then(|| Vec::from_iter(vector.iter().map(|cell| cell / length)))
        };
        let direction = new_direction(rows.row(row).to_vec()).or_else(|| axes.find_map(new_direction));
        found.push(direction.unwrap_or_else(|| vec![0.0; size]));
    }
    Matrix::from_fn(size, size, |row, at| found[row][at])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn distance(a: &Matrix, b: &Matrix) -> f64 {
        a.plus(-1.0, b).cells().iter().fold(0.0, |most, cell| cell.abs().max(most))
    }

    #[test]
    fn a_turned_table_is_turned_back_whatever_its_rank() {
        let turn = orthonormal(&Matrix::from_fn(5, 5, |a, b| ((3 * a * a + 5 * a * b + b) % 11) as f64));
        let identity = Matrix::from_fn(5, 5, |a, b| f64::from(a == b));
        for rank in 0..=5 {
            let cell =
                |a: usize, b: usize| if b < rank { ((a * a + 3 * a * b + b) % 13) as f64 - 6.0 } else { 0.0 };
            let table = Matrix::from_fn(20, 5, cell);
            let turned = table.times(&turn);
            let rotation = nearest_rotation(&turned.transposed().times(&table));
            assert!(distance(&turned.times(&rotation), &table) < 1e-4);
            assert!(distance(&rotation.transposed().times(&rotation), &identity) < 1e-8);
        }
    }
}
