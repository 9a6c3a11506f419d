//! Compiling a loop once for each instruction set, and choosing between them at run time.

/// Evaluates an expression with the widest vector instructions that the CPU has. Whatever it calls
/// must be `#[inline(always)]` to be compiled with them.
macro_rules! with_widest_vectors {
    ($body:expr) => {
        $crate::kernel::simd::dispatch(
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use with_widest_vectors as vectorised;

/// The bound makes the closure an `FnOnce` from the start. Any other kind would be called through a
/// shim that is not inlined, and so not vectorised.
#[inline]
pub(crate) fn dispatch<T>(job: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(job)
}

/// Declares a function whose body uses vector instructions by name: its first argument is a value of
/// the type `S: pulp::Simd`, which callers leave out.
macro_rules! simd_function {
    ($(#[$doc:meta])* $visibility:vis fn $name:ident<$life:lifetime $(, $generic:ident: $bound:path)?>(
        $simd:ident, $($argument:ident: $type:ty),+ $(,)?
    ) -> $output:ty $body:block) => {
        $(#[$doc])*
        $visibility fn $name<$life $(, $generic: $bound)?>($($argument: $type),+) -> $output {
            struct Job<$life $(, $generic: $bound)?>($($type),+);
            impl<$life $(, $generic: $bound)?> pulp::WithSimd for Job<$life $(, $generic)?> {
                type Output = $output;

                #[inline(always)]
                fn with_simd<S: pulp::Simd>(self, $simd: S) -> $output {
                    let Job($($argument),+) = self;
                    $body
                }
            }
            pulp::Arch::new().dispatch(Job($($argument),+))
        }
    };
}
pub(super) use simd_function;

/// Evaluates an expression with `$width` as a constant if it is small, so that loops over a few classes
/// are unrolled.
macro_rules! unrolled_for_small {
    ($width:ident, $body:expr) => {
        $crate::kernel::simd::unrolled_for_small!($width, $body, 3 4 5 6 7 8)
    };
    ($width:ident, $body:expr, $($small:literal)*) => {
        match $width {
            $($small => {
                let $width: usize = $small;
                $body
            })*
            _ => $crate::kernel::vectorised!($body),
        }
    };
}
pub(crate) use unrolled_for_small;
