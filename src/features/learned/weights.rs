//! Reads a model folder as Hugging Face lays it out. Tensors are read one by one, so the file is never in memory whole.
//!
//! A safetensors file is the length of a JSON header in 8 bytes, that header, and then the numbers.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use safetensors::Dtype;
use safetensors::tensor::Metadata;
use serde::Deserialize;

use crate::error::{Error, Result};

pub const CONFIG_FILE: &str = "config.json";
pub const WEIGHTS_FILE: &str = "model.safetensors";
/// The most bytes of JSON that are read. The largest DINOv2 has under a tenth of this.
const MAX_JSON: u64 = 1 << 20;
/// The bound on each size in the configuration, which keeps their products from overflowing.
const MAX_SIZE: usize = 4096;

/// The part of `config.json` that matters here.
#[derive(Debug, Clone, Deserialize)]
pub struct Architecture {
    model_type: String,
    pub hidden_size: usize,
    pub num_hidden_layers: usize,
    pub num_attention_heads: usize,
    pub mlp_ratio: usize,
    pub patch_size: usize,
    pub image_size: usize,
    pub layer_norm_eps: f32,
}

impl Architecture {
    pub fn read(folder: &Path) -> Result<Self> {
        let path = folder.join(CONFIG_FILE);
        let file = File::open(&path).map_err(|cause| Error::io(&path, cause))?;
        let unfit = |cause: String| Error::file(&path, format!("does not describe a DINOv2 model: {cause}"));
        let read: Self = serde_json::from_reader(std::io::BufReader::new(file.take(MAX_JSON)))
            .map_err(|cause| unfit(cause.to_string()))?;
        if read.model_type != "dinov2" {
            return Err(unfit(format!("its model_type is {}", read.model_type)));
        }
        let (width, heads) = (read.hidden_size, read.num_attention_heads);
        let sizes = [width, heads, read.num_hidden_layers, read.mlp_ratio, read.patch_size, read.image_size];
        let fits = sizes.iter().all(|size| (1..=MAX_SIZE).contains(size))
            && width.is_multiple_of(heads)
            && read.patch_size <= read.image_size;
        if fits { Ok(read) } else { Err(unfit("its sizes do not fit each other".into())) }
    }
}

pub struct Weights {
    path: PathBuf,
    file: File,
    header: Metadata,
    /// Where the numbers lie in the file.
    data: std::ops::Range<u64>,
}

impl Weights {
    pub fn open(folder: &Path) -> Result<Self> {
        let path = folder.join(WEIGHTS_FILE);
        let mut file = File::open(&path).map_err(|cause| Error::io(&path, cause))?;
        let mut read_header = || {
            let mut length = [0; 8];
            file.read_exact(&mut length).ok()?;
            let length = Some(u64::from_le_bytes(length)).filter(|&length| length <= MAX_JSON)?;
            let header = serde_json::from_reader(std::io::BufReader::new((&file).take(length))).ok()?;
            Some((header, 8 + length..file.metadata().ok()?.len()))
        };
        let cause = "is not a safetensors file; a git clone without Git LFS leaves only a pointer to it";
        let (header, data) = read_header().ok_or_else(|| Error::file(&path, cause))?;
        Ok(Self { path, file, header, data })
    }

    /// The tensor `name`, which must hold `count` finite 32-bit floats.
    pub fn tensor(&self, name: &str, count: usize) -> Result<Vec<f32>> {
        let refuse = |cause: &str| Error::file(&self.path, format!("{name} {cause}"));
        let entry = self.header.info(name).ok_or_else(|| refuse("is missing"))?;
        let [start, end] = <[usize; 2]>::from(entry.data_offsets).map(|at| self.data.start.saturating_add(at as u64));
        if entry.dtype != Dtype::F32 {
            return Err(refuse(&format!("is {}, and only F32 is read", entry.dtype)));
        }
        if end > self.data.end {
            return Err(refuse("is cut off; delete the file and fetch it again"));
        }
        if end.checked_sub(start) != Some(4 * count as u64) {
            return Err(refuse(&format!("does not have the size that {CONFIG_FILE} gives")));
        }
        let mut bytes = vec![0; 4 * count];
        self.file.read_exact_at(&mut bytes, start).map_err(|cause| Error::file(&self.path, cause))?;
        let numbers: Vec<f32> = bytes.as_chunks().0.iter().map(|&number| f32::from_le_bytes(number)).collect();
        if numbers.iter().all(|number| number.is_finite()) { Ok(numbers) } else { Err(refuse("holds NaN or infinity")) }
    }
}
