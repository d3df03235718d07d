//! The IMU and the wheels.

use nalgebra::Vector3;

use super::*;
use crate::input::sim::base_from_camera;
use crate::rig::{ImuBatch, ImuSample};

const AT_REST: [f64; 2] = [0.5, 9.8];

fn robot() -> Bench {
    let mut bench = Bench::pairs(1);
    bench.link("base_link", "left0", base_from_camera());
    bench
}

/// Sends samples every 5 ms. `reading` gives the rate about z and the acceleration along it.
fn send_imu(bench: &mut Bench, milliseconds: std::ops::Range<Stamp>, reading: impl Fn(Stamp) -> [f64; 2]) {
    for at in milliseconds.step_by(5) {
        let [angular_velocity, acceleration] = reading(at).map(|value| Some(Vector3::z() * value));
        let imu = Imu { stamp: at * MILLISECOND, frame_id: "base_link".into(), angular_velocity, acceleration };
        bench.0.push(Message::Imu(imu));
    }
}

#[test]
fn stamps_that_come_in_bunches_are_not_taken_for_lost_messages() {
    let mut bench = robot();
    for index in 0..220 {
        let stamp = (index / 10 * 50 + 45) * MILLISECOND + index % 10 * MILLISECOND / 10;
        let [angular_velocity, acceleration] = AT_REST.map(|value| Some(Vector3::z() * value));
        bench.0.push(Message::Imu(Imu { stamp, frame_id: "base_link".into(), angular_velocity, acceleration }));
    }
    bench.frame_at(1000);
    bench.assert_fault("come in bunches, 49 ms apart");
}

fn send_wheels(bench: &mut Bench, milliseconds: std::ops::Range<Stamp>, metres: impl Fn(f64) -> f64) {
    for at in milliseconds.step_by(10) {
        let odom_from_child = Pose::translation(metres(at as f64 / 1000.0), 0.0, 0.0);
        let odometry = Odometry { stamp: at * MILLISECOND, child: Some("base_link".into()), odom_from_child };
        bench.0.push(Message::Odometry(odometry));
    }
}

fn stamps(batch: &ImuBatch) -> Vec<Stamp> {
    batch.samples.iter().map(|sample| sample.stamp / MILLISECOND).collect()
}

fn last_sample(bench: &mut Bench, milliseconds: Stamp) -> ImuSample {
    bench.frame_at(milliseconds).imu.unwrap().samples.pop().unwrap()
}

#[test]
fn a_frame_awaits_the_imu_and_each_sample_is_in_one_batch() {
    let mut bench = robot();
    send_imu(&mut bench, 0..100, |_| AT_REST);
    bench.send_pair(0, 100);
    assert_eq!(bench.0.awaited(ImuBatch::LEAD), Some(Sensor::Imu));
    // A subscription that is replaced repeats some.
    send_imu(&mut bench, 60..300, |_| AT_REST);
    assert_eq!(bench.0.awaited(ImuBatch::LEAD), None);
    let [first, second] = [bench.pop().unwrap(), bench.frame_at(200)].map(|frame| frame.imu.unwrap());
    assert_near(&first.body_from_imu, &base_from_camera().inverse());
    assert_eq!(
        [stamps(&first), stamps(&second)],
        [0..=150, 155..=250].map(|range| range.step_by(5).collect::<Vec<_>>())
    );
    assert_eq!(bench.0.pending_imu().count(), 9);
}

#[test]
fn one_imu_stamp_an_hour_ahead_costs_one_sample() {
    let mut bench = robot();
    [0..50, 3_600_050..3_600_055, 55..200].into_iter().for_each(|range| send_imu(&mut bench, range, |_| AT_REST));
    assert_eq!(stamps(&bench.frame_at(10).imu.unwrap())[8..], [40, 45, 55, 60]);
}

#[test]
fn g_and_degrees_are_converted_where_the_samples_prove_them() {
    for (reading, expected) in
        [([0.5, 1.0], [0.5, 9.80665]), ([90.0, 1000.0], [90f64.to_radians(), 9.80665]), ([30.0, 15.0], [30.0, 15.0])]
    {
        let mut bench = robot();
        send_imu(&mut bench, 0..100, |_| reading);
        let sample = last_sample(&mut bench, 0);
        assert!((sample.angular_velocity.z - expected[0]).abs() + (sample.acceleration.z - expected[1]).abs() < 1e-9);
    }
}

#[test]
fn each_fault_of_an_imu_is_named() {
    type Reading = fn(Stamp) -> [f64; 2];
    let cases: [(&[std::ops::Range<Stamp>], Reading, &str, bool); 6] = [
        (&[0..500, 500..1100], |_| [0.0, 0.05], "with gravity left in", false),
        (&[0..100, 100..500], |_| AT_REST, "it stopped at 0.495", false),
        (&[60_000..60_050, 60_050..60_100], |_| AT_REST, "share one clock", false),
        (&[0..900, 1000..1100], |_| AT_REST, "a gap of 105 ms", true),
        (&[0..500, 500..1100], |at| [(at as f64 / 200.0).min(4.363), 9.8], "saturates at 250 degrees", true),
        (&[0..500, 500..1100], |at| [0.0, if at < 1000 { 9.8 } else { 19.6 }], "accelerometer saturates", true),
    ];
    for (ranges, reading, words, is_used) in cases {
        let mut bench = robot();
        ranges.iter().for_each(|range| send_imu(&mut bench, range.clone(), reading));
        bench.frame_at(100);
        assert_eq!(bench.frame_at(1000).imu.is_some(), is_used, "{words}");
        bench.assert_fault(words);
    }
}

#[test]
fn a_gyroscope_and_an_accelerometer_on_two_topics_are_joined() {
    let mut bench = robot();
    let part = |at: Stamp, angular_velocity, acceleration| {
        Message::Imu(Imu { stamp: at * MILLISECOND, frame_id: "base_link".into(), angular_velocity, acceleration })
    };
    bench.0.push(part(0, None, Some(Vector3::z() * 9.0)));
    bench.0.push(part(5, Some(Vector3::x()), None));
    bench.0.push(part(20, None, Some(Vector3::z() * 11.0)));
    let expected =
        ImuSample { stamp: 5 * MILLISECOND, angular_velocity: Vector3::x(), acceleration: Vector3::z() * 9.5 };
    assert_eq!(last_sample(&mut bench, 0), expected);
}

#[test]
fn wheels_are_moved_to_the_camera_and_its_stamp() {
    let mut bench = robot();
    send_wheels(&mut bench, 0..1001, |seconds| seconds);
    for at in [15, 1015] {
        let driven = Pose::translation(at as f64 / 1000.0, 0.0, 0.0);
        assert_near(&bench.frame_at(at).wheel_pose.unwrap(), &(driven * base_from_camera()));
    }
    assert!(bench.frame_at(2000).wheel_pose.is_none());
    bench.assert_fault("no sample near 2.0");
}

#[test]
fn a_reset_of_the_wheels_is_not_motion() {
    let mut bench = robot();
    send_wheels(&mut bench, 0..1000, |seconds| if seconds < 0.45 { 20.0 + seconds } else { seconds });
    let [before, across, after] = [400, 500, 600].map(|at| bench.frame_at(at).wheel_pose);
    assert!(across.is_none() && (before.unwrap().inv_mul(&after.unwrap()).translation.z - 0.19).abs() < 1e-9);
}
