//! A folder that fails and crashes on demand.
