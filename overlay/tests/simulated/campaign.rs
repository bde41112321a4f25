//! The fault campaign. `driftless sim faults --seeds N` runs any number of its trials.

use driftless_overlay::sim::run_trial;

#[test]
fn every_promise_holds_through_faults_and_everybody_recovers() {
    let (passed, failed): (Vec<_>, Vec<_>) = (0..400).map(run_trial).partition(Result::is_ok);
    assert!(failed.is_empty(), "{} trials failed: {failed:#?}", failed.len());
    let stales: u64 = passed.into_iter().flatten().map(|trial| trial.stales).sum();
    assert!(stales > 10_000, "the faults hardly bit: {stales} stale events");
}

#[test]
fn a_seed_replays_its_trial() {
    assert_eq!(run_trial(7), run_trial(7));
    assert_ne!(run_trial(7), run_trial(8));
}
