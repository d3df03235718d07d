//! Sizes past which input is refused before memory is taken for it.

/// Pixels along either side of an image.
pub const MAX_IMAGE_SIDE: usize = 8192;
/// Bytes of one encoded view.
pub const MAX_VIEW_BYTES: usize = 16 << 20;
/// Keypoints of one view.
pub const MAX_KEYPOINTS: usize = 20_000;
/// Bytes of a robot's name.
pub const MAX_NAME_BYTES: usize = 256;
/// Bytes of one image file, bag message or unpacked bag chunk.
pub const MAX_MESSAGE_BYTES: usize = 256 << 20;
/// Bytes of a parameter, calibration or bag metadata file.
pub const MAX_YAML_BYTES: u64 = 1 << 20;
/// Levels of nesting in a YAML file.
pub const MAX_YAML_DEPTH: usize = 32;
/// Values in a YAML file once its aliases are expanded.
pub const MAX_YAML_VALUES: usize = 200_000;
/// Bytes of a trajectory or a list of stamps.
pub const MAX_TABLE_BYTES: u64 = 256 << 20;
/// Images of one camera that wait for their partner, and pairs that wait to be processed.
pub const MAX_QUEUED_IMAGES: usize = 32;
/// Bytes in each of those queues. One image or pair may exceed it.
pub const MAX_QUEUED_BYTES: usize = 128 << 20;
/// Frames that TF may name.
pub const MAX_TF_FRAMES: usize = 1024;
/// Samples kept of one moving transform, of wheel odometry and of an IMU.
pub const MAX_SAMPLES: usize = 4096;
/// Topics in one bag file.
pub const MAX_TOPICS: usize = 10_000;
/// By how much a bag file that was compressed as a whole may grow when it is unpacked.
pub const MAX_UNPACKING_RATIO: u64 = 1000;
