//! Keeps the C library's allocator from hoarding memory.

/// By default glibc raises its thresholds to the largest block that was ever freed, after which
/// each thread's arena keeps a flushed head's worth. Setting them stops that.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[expect(unsafe_code, reason = "the allocator has no safe interface")]
pub(super) fn return_freed_memory() {
    // A large write's buffers are mapped, and so go back at once. A reply's pieces are not.
    for (setting, bytes) in [
        (libc::M_MMAP_THRESHOLD, 256 << 10),
        (libc::M_TRIM_THRESHOLD, 1 << 20),
    ] {
        // SAFETY: `mallopt` takes two integers, and is called before any thread has started.
        unsafe { libc::mallopt(setting, bytes) };
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub(super) fn return_freed_memory() {}
