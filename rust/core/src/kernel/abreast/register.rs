//! Safe arithmetic on [`Lanes`].

use std::marker::PhantomData;
use std::ops::{Add, Mul, Sub};

use super::super::vector::Sixteen;
use super::Lanes;

/// Proof that the processor has `V`'s instruction set.
#[derive(Clone, Copy)]
pub struct Simd<V>(PhantomData<V>);

/// Only a [`Simd`] makes one.
#[derive(Clone, Copy)]
pub struct Register<V>(V);

// SAFETY (all blocks of this file): the instruction set is proven, and `Lanes` holds a whole vector.
impl<V: Sixteen> Simd<V> {
    /// # Safety
    /// Needs `V`'s instruction set.
    #[inline(always)]
    pub unsafe fn new() -> Self {
        Self(PhantomData)
    }

    #[inline(always)]
    pub fn load(self, lanes: &Lanes) -> Register<V> {
        Register(unsafe { V::load(lanes.0.as_ptr()) })
    }

    #[inline(always)]
    pub fn splat(self, float: f32) -> Register<V> {
        Register(unsafe { V::splat(float) })
    }
}

impl<V: Sixteen> Register<V> {
    #[inline(always)]
    pub fn store(self, lanes: &mut Lanes) {
        unsafe { self.0.store(lanes.0.as_mut_ptr()) }
    }

    #[inline(always)]
    pub fn lanes(self) -> Lanes {
        let mut lanes = Lanes::default();
        self.store(&mut lanes);
        lanes
    }

    /// `self + a × b`.
    #[inline(always)]
    pub fn plus_product(self, a: Self, b: Self) -> Self {
        Self(unsafe { a.0.mul_add(b.0, self.0) })
    }

    /// `self − a × b`.
    #[inline(always)]
    pub fn less_product(self, a: Self, b: Self) -> Self {
        Self(unsafe { a.0.mul(V::splat(-1.0)).mul_add(b.0, self.0) })
    }

    /// A NaN stays.
    #[inline(always)]
    pub fn at_least(self, floor: Self) -> Self {
        Self(unsafe { self.0.at_least(floor.0) })
    }

    #[inline(always)]
    pub fn recip(self) -> Self {
        Self(unsafe { V::splat(1.0).div(self.0) })
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        let mut lanes = self.lanes();
        for float in &mut lanes.0 {
            *float = float.sqrt();
        }
        Self(unsafe { V::load(lanes.0.as_ptr()) })
    }
}

impl<V: Sixteen> Add for Register<V> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(unsafe { self.0.add(other.0) })
    }
}

impl<V: Sixteen> Sub for Register<V> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self(unsafe { self.0.add(other.0.mul(V::splat(-1.0))) })
    }
}

impl<V: Sixteen> Mul for Register<V> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self(unsafe { self.0.mul(other.0) })
    }
}
