//! The file formats of labeldex: streaming encoders, and decoders over byte slices.
//!
//! This crate opens no file. Decoders trust nothing: bad bytes give a [`Damage`] that names the
//! file and the offset. The specification is in this crate's `README.md` and `spec` folder.
//!
//! Only the bytes are promised. This Rust interface serves labeldex and its inspector, and any minor
//! release may change it.

mod bits;
pub mod block;
pub mod command;
mod damage;
mod envelope;
mod file_name;
pub mod key;
pub mod log;
mod manifest;
pub mod member;
pub mod patch;
pub mod segment;
mod sketch;
mod space;
mod text;
mod varint;
pub mod verify;

pub use bits::set_bits;
pub use damage::Damage;
pub use file_name::FileName;
pub use manifest::{ListedFile, ListedSegment, Manifest};
pub use sketch::Sketch;
pub use space::SpaceName;
pub use text::is_unprintable;

/// The format version that this crate writes, and the newest that it reads.
pub const VERSION: u32 = 1;

/// Asks the processor to start loading `value`, where it has a way to.
#[inline]
pub fn prefetch<T>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    #[expect(unsafe_code, reason = "the intrinsic has no safe wrapper")]
    // SAFETY: every x86-64 processor has SSE, and a prefetch reads and changes nothing.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(value).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = value;
}
