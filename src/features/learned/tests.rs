use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use nalgebra::DMatrix;
use proptest::prelude::*;
use sha2::{Digest, Sha256};

use super::testing::{BLOCKS, PATCH, SIDE, WIDTH, embedding_of, write_model};
use super::weights::{CONFIG_FILE, WEIGHTS_FILE, Weights};
use super::*;
use crate::damage::damaged;

fn model(seed: u64) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    write_model(folder.path(), seed);
    folder
}

fn noise(width: usize, height: usize, left: usize) -> GrayImage {
    let pixel = |at: usize| fastrand::Rng::with_seed((at / width * 10_000 + at % width + left) as u64).u8(..);
    GrayImage::new(width, height, (0..width * height).map(pixel).collect()).unwrap()
}

fn compare(first: &Embedding, second: &Embedding) -> PatchMatch {
    Patches::read(&first.patches).unwrap().compare(&Patches::read(&second.patches).unwrap())
}

#[test]
fn the_kernels_compute_the_transformer_as_it_is_defined() {
    let (folder, image) = (model(1), noise(SIDE * PATCH, SIDE * PATCH, 0));
    let weights = Weights::open(folder.path()).unwrap();
    let tensor = |name: &str, rows, columns| {
        DMatrix::from_row_slice(rows, columns, &weights.tensor(name, rows * columns).unwrap())
    };
    let count = 1 + SIDE * SIDE;
    let repeated = |name: String, width| DMatrix::repeat(count, 1, 1.0) * tensor(&name, 1, width);
    let linear = |input: &DMatrix<f32>, name: String, outputs| {
        input * tensor(&format!("{name}.weight"), outputs, input.ncols()).transpose()
            + repeated(name + ".bias", outputs)
    };
    let norm = |x: &DMatrix<f32>, name: String| {
        let standard = |row, column| (x[(row, column)] - x.row(row).mean()) / x.row(row).variance().sqrt();
        DMatrix::from_fn(count, WIDTH, standard).component_mul(&repeated(format!("{name}.weight"), WIDTH))
            + repeated(name + ".bias", WIDTH)
    };
    let pixels = DMatrix::from_fn(count, 3 * PATCH * PATCH, |token, at| {
        let (patch, channel) = (token.saturating_sub(1), at / PATCH.pow(2));
        let grey =
            image.pixels[(patch / SIDE * PATCH + at / PATCH % PATCH) * image.width + patch % SIDE * PATCH + at % PATCH];
        (f32::from(grey) / 255.0 - [0.485, 0.456, 0.406][channel]) / [0.229, 0.224, 0.225][channel]
    });
    let mut tokens = linear(&pixels, "embeddings.patch_embeddings.projection".into(), WIDTH);
    tokens.row_mut(0).copy_from(&tensor("embeddings.cls_token", 1, WIDTH));
    tokens += tensor("embeddings.position_embeddings", count, WIDTH);
    let mut expected = Vec::new();
    for layer in (0..BLOCKS).map(|index| format!("encoder.layer.{index}")) {
        let input = norm(&tokens, format!("{layer}.norm1"));
        let [query, key, value] =
            ["query", "key", "value"].map(|part| linear(&input, format!("{layer}.attention.attention.{part}"), WIDTH));
        let (mut attended, depth) = (value.clone(), WIDTH / 2);
        for start in [0, depth] {
            let scores = query.columns(start, depth) * key.columns(start, depth).transpose() / (depth as f32).sqrt();
            let mut shares = scores.map(f32::exp);
            shares.row_iter_mut().for_each(|mut row| row /= row.sum());
            attended.columns_mut(start, depth).copy_from(&(shares * value.columns(start, depth)));
        }
        let scale = |half| repeated(format!("{layer}.layer_scale{half}.lambda1"), WIDTH);
        tokens += linear(&attended, format!("{layer}.attention.output.dense"), WIDTH).component_mul(&scale(1));
        let hidden = linear(&norm(&tokens, format!("{layer}.norm2")), format!("{layer}.mlp.fc1"), 2 * WIDTH);
        let hidden = hidden.map(|x| 0.5 * x * (1.0 + libm::erff(x / 2_f32.sqrt())));
        tokens += linear(&hidden, format!("{layer}.mlp.fc2"), WIDTH).component_mul(&scale(2));
        expected.push(value.remove_row(0));
    }
    let found = Transformer::read(folder.path()).unwrap().values(&image, Grid { columns: SIDE, rows: SIDE }).unwrap();
    for (found, expected) in found.iter().zip([&expected[0], &expected[2]]) {
        let error = (DMatrix::from_row_slice(count - 1, WIDTH, found) - expected).amax();
        assert!(error < 1e-4, "{error}");
    }
}

#[test]
fn a_resized_grid_gives_what_the_reference_implementation_does() {
    // Every 67th value that Hugging Face's transformers 5.17 computes from these weights and this image.
    let expected = [
        [0.62166, 0.85582, -0.67942, -1.41126, -0.92895, 0.94635, -0.39035, 1.32409],
        [0.44803, -0.33095, 0.02823, 0.95779, -0.1733, -0.94298, -0.59448, 0.1795],
    ];
    let transformer = Transformer::read(model(1).path()).unwrap();
    let found = transformer.values(&noise(5 * PATCH, 3 * PATCH, 0), Grid { columns: 5, rows: 3 }).unwrap();
    for (found, expected) in found.iter().zip(expected) {
        let errors: Vec<f32> =
            found.iter().step_by(67).zip(expected).map(|(found, expected)| found - expected).collect();
        assert!(errors.len() == expected.len() && errors.iter().all(|error| error.abs() < 1e-4), "{errors:?}");
    }
}

#[test]
fn patches_match_across_a_shift_and_only_within_one_network() {
    let [network, other] = [1, 2].map(|seed| Network::read(model(seed).path()).unwrap());
    let [first, shifted, unrelated] =
        [0, 3 * PATCH, 500].map(|left| network.embed(&noise(20 * PATCH, 11 * PATCH, left)).unwrap());
    let found = compare(&shifted, &first);
    assert!(found.score > 0.7 && compare(&unrelated, &first).score < 0.05, "{}", found.score);
    assert!(found.pairs.iter().all(|[from, to]| (to[0] - from[0] - 3.0 / 20.0).abs() < 0.06));
    let foreign = other.embed(&noise(20 * PATCH, 11 * PATCH, 0)).unwrap();
    let vector = |embedding: &Embedding| ImageVector::read(&embedding.vector).unwrap();
    assert!(compare(&foreign, &first).pairs.is_empty() && vector(&foreign).similarity(&vector(&first)).is_none());
    assert!(vector(&shifted).similarity(&vector(&first)) > vector(&unrelated).similarity(&vector(&first)));
    for (width, height) in [(1, 1), (2000, 1), (1, 2000)] {
        assert!(Patches::read(&network.embed(&noise(width, height, 0)).unwrap().patches).is_some());
    }
}

#[test]
fn the_same_things_in_another_arrangement_do_not_match() {
    let plain = embedding_of(|column, row| (20 * row + column) as u64);
    let shuffled = embedding_of(|column, row| (20 * row + column) as u64 * 97 % 220);
    assert!(compare(&plain, &plain).score > 0.99 && compare(&plain, &shuffled).score < 0.06);
}

#[test]
fn an_unusable_folder_is_named_with_the_cause() {
    let refusal = |file: &str, change: fn(Vec<u8>) -> Vec<u8>| {
        let folder = model(1);
        let path = folder.path().join(file);
        std::fs::write(&path, change(std::fs::read(&path).unwrap())).unwrap();
        Network::read(folder.path()).err().unwrap().to_string()
    };
    fn replace(bytes: Vec<u8>, old: &str, new: &str) -> Vec<u8> {
        String::from_utf8(bytes).unwrap().replace(old, new).into_bytes()
    }
    assert!(refusal(WEIGHTS_FILE, |bytes| bytes[..bytes.len() / 2].to_vec()).contains("cut off"));
    assert!(refusal(WEIGHTS_FILE, |_| b"version https://git-lfs".to_vec()).contains("Git LFS"));
    assert!(refusal(WEIGHTS_FILE, |bytes| [&bytes[..bytes.len() - 4], &[255; 4]].concat()).contains("NaN"));
    assert!(refusal(CONFIG_FILE, |bytes| replace(bytes, "dinov2", "vit")).contains("model_type is vit"));
    assert!(refusal(CONFIG_FILE, |bytes| replace(bytes, ":32", ":64")).contains("size that config.json gives"));
    assert!(refusal(CONFIG_FILE, |bytes| replace(bytes, ":32", ":0")).contains("do not fit"));
}

/// Answers on loopback: `busy` times that it is busy, and then twice with the files of `folder`. Gives the requests.
fn serve(folder: &Path, busy: usize) -> (String, std::thread::JoinHandle<Vec<String>>) {
    let (listener, folder) = (TcpListener::bind("127.0.0.1:0").unwrap(), folder.to_owned());
    let endpoint = format!("http://{}/", listener.local_addr().unwrap());
    let answer = move |number| {
        let mut stream = listener.accept().unwrap().0;
        let lines = BufReader::new(&stream).lines().map(|line| line.unwrap());
        let request: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
        let path = request[0].split(' ').nth(1).unwrap();
        let body = std::fs::read(folder.join(path.rsplit('/').next().unwrap())).unwrap();
        let (status, body) = if number < busy { ("429 Too Many Requests", Vec::new()) } else { ("200 OK", body) };
        write!(stream, "HTTP/1.1 {status}\r\nConnection: close\r\nContent-Length: {}\r\n\r\n", body.len()).unwrap();
        stream.write_all(&body).unwrap();
        let token = request.iter().find_map(|line| line.strip_prefix("Authorization:"));
        format!("{path}{}", token.unwrap_or_default())
    };
    (endpoint, std::thread::spawn(move || (0..busy + 2).map(answer).collect()))
}

fn hub_in(home: &Path, endpoint: &str) -> Hub<'static> {
    Hub {
        endpoint: endpoint.into(),
        own_cache: home.join("own"),
        shared_cache: home.join("hub"),
        is_offline: false,
        token: None,
        pin: hub::DEFAULT_MODEL,
    }
}

#[test]
fn the_default_model_is_the_pinned_one() {
    assert_eq!(FeatureConfig::default().learned_model, hub::DEFAULT_MODEL.name);
}

#[test]
fn a_pinned_model_is_fetched_by_revision_from_a_busy_hub_and_no_other_weights_are_kept() {
    let (home, pinned, other) = (tempfile::tempdir().unwrap(), model(1), model(2));
    let files = [CONFIG_FILE, WEIGHTS_FILE];
    let sums = files.map(|file| format!("{:x}", Sha256::digest(std::fs::read(pinned.path().join(file)).unwrap())));
    let pin = hub::Pin { name: "lab/tiny", revision: "abc", sha256: [&sums[0], &sums[1]] };
    let open = |endpoint: &str| {
        let hub = Hub { pin, token: Some("made-up\n".into()), ..hub_in(home.path(), endpoint) };
        hub.open(pin.name, Network::read).map(drop).map_err(|error| error.to_string())
    };
    let cached = home.path().join("hub/models--lab--tiny");
    ["refs", "snapshots/newer"].iter().for_each(|folder| std::fs::create_dir_all(cached.join(folder)).unwrap());
    std::fs::write(cached.join("refs/main"), "newer").unwrap();
    write_model(&cached.join("snapshots/newer"), 2);
    let refusal = open(&serve(other.path(), 0).0).unwrap_err();
    assert!(refusal.contains("model.safetensors that came does not have the SHA-256"), "{refusal}");

    let (endpoint, server) = serve(pinned.path(), 1);
    open(&endpoint).unwrap();
    let asked =
        [CONFIG_FILE, CONFIG_FILE, WEIGHTS_FILE].map(|file| format!("/lab/tiny/resolve/abc/{file} Bearer made-up"));
    assert_eq!(server.join().unwrap(), asked);
}

#[test]
fn a_model_is_fetched_once_and_kept_only_if_it_is_sound() {
    let (home, sound, broken) = (tempfile::tempdir().unwrap(), model(1), model(1));
    let open = |endpoint: &str, is_offline, name| {
        let hub = Hub { is_offline, ..hub_in(home.path(), endpoint) };
        hub.open(name, Network::read).map(drop).map_err(|error| error.to_string())
    };
    std::fs::write(broken.path().join(CONFIG_FILE), "<html>Please log in</html>").unwrap();
    let refusal = open(&serve(broken.path(), 0).0, false, "lab/tiny").unwrap_err();
    assert!(refusal.contains("DINOv2") && refusal.contains("set features.learned_model to that folder"), "{refusal}");
    assert!(open("", true, "lab/tiny").unwrap_err().contains("HF_HUB_OFFLINE"));
    assert!(open("", true, "../tiny").unwrap_err().contains("neither a folder nor a name"));

    let (endpoint, server) = serve(sound.path(), 0);
    open(&endpoint, false, "lab/tiny").unwrap();
    assert_eq!(
        server.join().unwrap(),
        [CONFIG_FILE, WEIGHTS_FILE].map(|file| format!("/lab/tiny/resolve/main/{file}"))
    );
    open("", true, "lab/tiny").unwrap();

    let cached = home.path().join("hub/models--lab--other");
    ["refs", "snapshots/abc"].iter().for_each(|folder| std::fs::create_dir_all(cached.join(folder)).unwrap());
    std::fs::write(cached.join("refs/main"), "abc").unwrap();
    write_model(&cached.join("snapshots/abc"), 2);
    open("", true, "lab/other").unwrap();
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn damaged_patches_are_no_patches_or_usable_ones(bytes in damaged(embedding_of(|x, y| (x * y) as u64).patches)) {
        if let Some(patches) = Patches::read(&bytes) {
            prop_assert!((0.0..=1.0).contains(&patches.compare(&patches).score));
        }
    }
}
