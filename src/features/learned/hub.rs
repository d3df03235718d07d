//! Finds a Hugging Face model on disk, or fetches it once.
//!
//! The `curl` program does the fetching. It knows the system's certificates and proxies, and costs no compile time.

use std::io::{IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use sha2::{Digest, Sha256};

use super::weights::{CONFIG_FILE, WEIGHTS_FILE};
use crate::error::{Error, Result};

/// Seconds after which a silent server is given up.
const TIMEOUT: &str = "30";
/// Further tries after a server was busy or timed out. curl waits as `Retry-After` asks, but no longer than this many
/// seconds in all.
const RETRIES: &str = "4";
const RETRY_SECONDS: &str = "120";
const FILES: [&str; 2] = [CONFIG_FILE, WEIGHTS_FILE];

/// One version of a model. What a map stores matches only the weights that made it.
#[derive(Clone, Copy)]
pub struct Pin<'a> {
    pub name: &'a str,
    pub revision: &'a str,
    /// Of the configuration and of the weights.
    pub sha256: [&'a str; 2],
}

pub const DEFAULT_MODEL: Pin = Pin {
    name: "facebook/dinov2-small",
    revision: "ed25f3a31f01632728cabb09d1542f84ab7b0056",
    sha256: [
        "1809f83e3bdb1609a501a610ad4a742f4fd8ae44d72ca4aa0df52d1f2ac8628d",
        "ae1e99fcefd534ed978cdeb8326f08030c96e28b7a81ffcbc98a857c84d14be1",
    ],
};

pub struct Hub<'a> {
    pub endpoint: String,
    /// Where models that we fetch are kept.
    pub own_cache: PathBuf,
    /// The cache of Hugging Face's own clients. It is only read.
    pub shared_cache: PathBuf,
    pub is_offline: bool,
    pub token: Option<String>,
    /// Any other model is taken from its branch `main`.
    pub pin: Pin<'a>,
}

impl Hub<'_> {
    /// Reads the variables that Hugging Face's clients do.
    pub fn from_environment() -> Self {
        let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        let path = |name| variable(name).map(PathBuf::from);
        let cache = path("XDG_CACHE_HOME").unwrap_or_else(|| std::env::home_dir().unwrap_or_default().join(".cache"));
        let home = path("HF_HOME").unwrap_or_else(|| cache.join("huggingface"));
        let is_true = |value: String| ["1", "on", "yes", "true"].contains(&value.to_lowercase().as_str());
        Self {
            endpoint: variable("HF_ENDPOINT").unwrap_or_else(|| "https://huggingface.co".into()),
            own_cache: home.join("viewmap"),
            shared_cache: path("HF_HUB_CACHE").unwrap_or_else(|| home.join("hub")),
            is_offline: variable("HF_HUB_OFFLINE").is_some_and(is_true),
            token: variable("HF_TOKEN"),
            pin: DEFAULT_MODEL,
        }
    }

    /// Calls `read` on a folder that holds the model `owner/name`. A download is kept only if `read` accepts it.
    pub fn open<T>(&self, name: &str, read: impl Fn(&Path) -> Result<T>) -> Result<T> {
        let is_word = |part: &str| {
            part.starts_with(char::is_alphanumeric)
                && part.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c))
        };
        if !name.split_once('/').is_some_and(|(owner, model)| is_word(owner) && is_word(model)) {
            let cause = format!("'{name}' is neither a folder nor a name like facebook/dinov2-small");
            return Err(Error::input("features.learned_model", cause));
        }
        let flat_name = name.replace('/', "--");
        let own = self.own_cache.join(&flat_name);
        let is_whole = |folder: &PathBuf| FILES.iter().all(|file| folder.join(file).is_file());
        let pin = Some(self.pin).filter(|pin| pin.name.eq_ignore_ascii_case(name));
        if let Some(folder) = [Some(own.clone()), self.snapshot(&flat_name, pin)].into_iter().flatten().find(is_whole) {
            return read(&folder);
        }
        let revision = pin.map_or("main", |pin| pin.revision);
        let address = format!("{}/{name}/resolve/{revision}", self.endpoint.trim_end_matches('/'));
        self.fetch(&address, pin, &own, read).map_err(|cause| {
            let remedy = format!(
                "download {CONFIG_FILE} and {WEIGHTS_FILE} from {address}/ elsewhere, put them in a folder here, and set \
                 features.learned_model to that folder"
            );
            Error::input(name, format!("is no folder, and cannot be fetched ({cause}); {remedy}"))
        })
    }

    fn snapshot(&self, flat_name: &str, pin: Option<Pin>) -> Option<PathBuf> {
        let model = self.shared_cache.join(format!("models--{flat_name}"));
        let newest = || std::fs::read_to_string(model.join("refs/main")).ok();
        Some(model.join("snapshots").join(pin.map(|pin| pin.revision.to_owned()).or_else(newest)?.trim()))
    }

    fn fetch<T>(
        &self,
        address: &str,
        pin: Option<Pin>,
        folder: &Path,
        read: impl Fn(&Path) -> Result<T>,
    ) -> std::result::Result<T, String> {
        if self.is_offline {
            return Err("HF_HUB_OFFLINE is set".into());
        }
        let unwritable = |cause| format!("{}: {cause}", folder.display());
        let draft = std::fs::create_dir_all(folder).and_then(|()| tempfile::tempdir_in(folder)).map_err(unwritable)?;
        tracing::info!("fetching the network from {address}/ into {}; this happens once", folder.display());
        for (index, file) in FILES.into_iter().enumerate() {
            let path = draft.path().join(file);
            download(&format!("{address}/{file}"), self.token.as_deref(), &path)?;
            if let Some(pin) = pin
                && sha256(&path).map_err(unwritable)? != pin.sha256[index]
            {
                return Err(format!("the {file} that came does not have the SHA-256 {}", pin.sha256[index]));
            }
        }
        let model = read(draft.path()).map_err(|error| error.to_string())?;
        for file in FILES {
            std::fs::rename(draft.path().join(file), folder.join(file)).map_err(unwritable)?;
        }
        Ok(model)
    }
}

fn sha256(file: &Path) -> std::io::Result<String> {
    let mut hash = Sha256::new();
    std::io::copy(&mut std::fs::File::open(file)?, &mut hash)?;
    Ok(format!("{:x}", hash.finalize()))
}

fn download(address: &str, token: Option<&str>, file: &Path) -> std::result::Result<(), String> {
    let progress = if std::io::stderr().is_terminal() { "--progress-bar" } else { "--silent" };
    let failed = |cause| format!("the program curl is needed: {cause}");
    let mut curl = Command::new("curl")
        .args(["--fail", "--location", "--globoff", "--proto", "=https,http", progress])
        .args(["--connect-timeout", TIMEOUT, "--speed-time", TIMEOUT, "--write-out", "%{errormsg}"])
        .args(["--retry", RETRIES, "--retry-max-time", RETRY_SECONDS])
        .args(["--header", "@-", "--url", address, "--output"])
        .arg(file)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .map_err(failed)?;
    // Other users can read a command line. curl drops this header when it is redirected to another host.
    if let Some((mut headers, token)) = curl.stdin.take().zip(token.and_then(|token| token.split_whitespace().next())) {
        writeln!(headers, "Authorization: Bearer {token}").map_err(failed)?;
    }
    let output = curl.wait_with_output().map_err(failed)?;
    if output.status.success() { Ok(()) } else { Err(String::from_utf8_lossy(&output.stdout).into_owned()) }
}
