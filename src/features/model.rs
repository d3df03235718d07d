//! A trained model and its file: how patches become descriptors, and descriptors words.
//!
//! The file holds a magic string, the version, the descriptor kind, the tree's depth, the encoder, the tree's centres,
//! and a 64-bit FNV-1a hash of all that.

use std::io::Read;
use std::path::Path;

use super::hashing::Hashing;
use super::signature::Forest;
use super::{DescriptorKind, FeatureConfig, Vocabulary};
use crate::error::{Error, Result};

const MAGIC: &[u8; 13] = b"viewmap model";
const VERSION: u8 = 1;
/// More than the deepest tree of the widest descriptors takes.
const MAX_BYTES: u64 = 16 << 20;
const KINDS: [DescriptorKind; 3] = [DescriptorKind::Binary, DescriptorKind::Signature, DescriptorKind::Sift];

/// What makes descriptors.
#[derive(Debug, Clone)]
pub(super) enum Encoder {
    Binary(Hashing),
    Signature(Forest),
    Sift,
}

impl Encoder {
    pub fn kind(&self) -> DescriptorKind {
        match self {
            Self::Binary(_) => DescriptorKind::Binary,
            Self::Signature(_) => DescriptorKind::Signature,
            Self::Sift => DescriptorKind::Sift,
        }
    }
}

/// The model for one kind of descriptor.
#[derive(Debug, Clone)]
pub struct Model {
    pub(super) encoder: Encoder,
    /// The words of its descriptors.
    pub vocabulary: Vocabulary,
    /// Differs between any two models, as in `binary-0123456789abcdef`.
    pub identity: String,
}

/// Names the configured model. Descriptors are comparable only if they come from the same one.
pub fn model_identity(config: &FeatureConfig) -> Result<String> {
    Ok(Model::load(config)?.identity)
}

impl Model {
    /// The configured file, or else the built-in model.
    pub fn load(config: &FeatureConfig) -> Result<Self> {
        if config.model.is_empty() {
            let bytes: &[u8] = match config.descriptor {
                DescriptorKind::Binary => include_bytes!("../../models/binary.model"),
                DescriptorKind::Signature => include_bytes!("../../models/signature.model"),
                DescriptorKind::Sift => include_bytes!("../../models/sift.model"),
            };
            return decode(bytes).map_err(|cause| Error::failure("the built-in model", cause));
        }
        let (path, mut bytes) = (Path::new(&config.model), Vec::new());
        let read = std::fs::File::open(path).and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes));
        read.map_err(|cause| Error::file(path, cause))?;
        let model = decode(&bytes).map_err(|cause| Error::file(path, cause))?;
        let kind = model.encoder.kind();
        if kind != config.descriptor {
            return Err(Error::file(
                path,
                format!("is a model for {kind} descriptors; set features.descriptor={kind}"),
            ));
        }
        Ok(model)
    }
}

/// The bytes of a model file.
pub(super) fn encode(encoder: &Encoder, vocabulary: &Vocabulary) -> Vec<u8> {
    let (kind, encoder) = match encoder {
        Encoder::Binary(hashing) => (0, hashing.to_bytes()),
        Encoder::Signature(forest) => (1, forest.to_bytes()),
        Encoder::Sift => (2, Vec::new()),
    };
    let mut bytes =
        [MAGIC.as_slice(), &[VERSION, kind, vocabulary.depth as u8], &encoder, &vocabulary.centres].concat();
    bytes.extend(hash(&bytes).to_le_bytes());
    bytes
}

fn decode(bytes: &[u8]) -> std::result::Result<Model, &'static str> {
    const DAMAGED: &str = "is cut short or damaged; copy or train it again";
    let rest = bytes.strip_prefix(MAGIC).ok_or("is not a model; `viewmap train` makes one")?;
    let (&[version, kind, depth], rest) = rest.split_first_chunk().ok_or(DAMAGED)?;
    if version != VERSION {
        return Err("is a model for another version of viewmap; train it again");
    }
    let (body, &stored) = rest.split_last_chunk().ok_or(DAMAGED)?;
    let (kind, depth, stored) =
        (*KINDS.get(usize::from(kind)).ok_or(DAMAGED)?, depth.into(), u64::from_le_bytes(stored));
    if !(1..=4).contains(&depth) || stored != hash(&bytes[..bytes.len() - 8]) {
        return Err(DAMAGED);
    }
    let split = body.len().checked_sub(Vocabulary::node_count(depth) * kind.width()).ok_or(DAMAGED)?;
    let encoder = match (kind, split) {
        (DescriptorKind::Binary, Hashing::BYTES) => Encoder::Binary(Hashing::from_bytes(&body[..split])),
        (DescriptorKind::Signature, Forest::BYTES) => Encoder::Signature(Forest::from_bytes(&body[..split])),
        (DescriptorKind::Sift, 0) => Encoder::Sift,
        _ => return Err(DAMAGED),
    };
    let vocabulary = Vocabulary { kind, depth, centres: body[split..].to_vec() };
    Ok(Model { encoder, vocabulary, identity: format!("{kind}-{stored:016x}") })
}

fn hash(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0xcbf2_9ce4_8422_2325, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_built_in_models_round_trip_and_fit_in_five_megabytes() {
        let mut total = 0;
        for descriptor in KINDS {
            let model = Model::load(&FeatureConfig { descriptor, ..FeatureConfig::default() }).unwrap();
            let bytes = encode(&model.encoder, &model.vocabulary);
            assert_eq!((model.encoder.kind(), decode(&bytes).unwrap().identity), (descriptor, model.identity));
            total += bytes.len();
        }
        assert!(total <= 5_000_000, "{total}");
    }

    /// Stored maps name them, and would be refused with any other.
    #[test]
    fn the_built_in_models_never_change() {
        let identities =
            KINDS.map(|descriptor| model_identity(&FeatureConfig { descriptor, ..FeatureConfig::default() }).unwrap());
        assert_eq!(identities, ["binary-e53682f12393b0cd", "signature-30fdee265a054641", "sift-a7ebb1325a7d544f"]);
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_change_or_cut_is_refused(at in 0..2072_usize, flip in 1..=255_u8) {
            let vocabulary = Vocabulary { kind: DescriptorKind::Sift, depth: 1, centres: vec![7; 16 * 128] };
            let mut bytes = encode(&Encoder::Sift, &vocabulary);
            prop_assert!(decode(&bytes).is_ok() && decode(&bytes[..at]).is_err());
            bytes[at] ^= flip;
            prop_assert!(decode(&bytes).is_err());
        }
    }
}
