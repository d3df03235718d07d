//! Sizes past which input is refused before memory is taken for it.

/// Pixels along either side of an image.
pub const MAX_IMAGE_SIDE: usize = 8192;
/// Bytes of one encoded view.
pub const MAX_VIEW_BYTES: usize = 16 << 20;
/// Keypoints of one view.
pub const MAX_KEYPOINTS: usize = 20_000;
/// Bytes of a robot's name.
pub const MAX_NAME_BYTES: usize = 256;
