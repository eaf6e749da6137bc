//! Keeps the C library's allocator from hoarding memory.

/// By default glibc raises its thresholds to the largest block that was ever freed, after which
/// each thread's arena keeps a flushed head's worth. Setting them stops that.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[expect(unsafe_code, reason = "the allocator has no safe interface")]
pub(super) fn return_freed_memory() {
    const THRESHOLD: libc::c_int = 4 << 20;
    for setting in [libc::M_MMAP_THRESHOLD, libc::M_TRIM_THRESHOLD] {
        // SAFETY: `mallopt` takes two integers, and is called before any thread has started.
        unsafe { libc::mallopt(setting, THRESHOLD) };
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub(super) fn return_freed_memory() {}
