//! A child process that is killed when it is dropped, and what the kernel knows of its costs.

use std::{collections::BTreeMap, fs, process::Stdio, time::Duration};

use anyhow::{Context, Result};
use nix::{
    sys::signal::{Signal, kill},
    time::ClockId,
    unistd::Pid,
};
use tokio::{
    io::{AsyncBufReadExt, AsyncRead, BufReader},
    process::{Child, Command},
    sync::watch,
    time::timeout,
};

use crate::wait::TIMEOUT;

/// The fields of a process's status in `/proc` for its memory now, and at its most.
pub const RESIDENT: &str = "VmRSS:";
pub const PEAK_RESIDENT: &str = "VmHWM:";

/// The period of the heartbeats, over which runs spread their signals.
const HEARTBEAT: Duration = Duration::from_secs(1);

pub struct Process {
    /// Never waited for while this lives, so `pid` cannot pass to another process.
    child: Child,
    pid: Pid,
    /// The latest line of its output. The sender is dropped when that ends.
    last_line: watch::Receiver<String>,
}

impl Process {
    fn spawn(command: &mut Command) -> Result<Self> {
        let child = command.kill_on_drop(true).spawn()?;
        let pid = Pid::from_raw(child.id().context("it has no id")?.try_into()?);
        Ok(Self { child, pid, last_line: watch::channel(String::new()).1 })
    }

    /// Starts a [`Worker`](crate::worker::Worker), and returns the first line that it prints.
    pub async fn worker(command: &mut Command) -> Result<(Self, String)> {
        let mut process = Self::spawn(command.stdin(Stdio::piped()).stdout(Stdio::piped()))?;
        let output = process.child.stdout.take().expect("piped above");
        let line = process.read_until(output, "").await.context("a worker did not start")?;
        Ok((process, line))
    }

    /// Starts another program, and returns what follows `marker` in its log.
    pub async fn server(command: &mut Command, marker: &str) -> Result<(Self, String)> {
        let program = command.as_std().get_program().display().to_string();
        let mut process = Self::spawn(command.stderr(Stdio::piped()))
            .with_context(|| format!("cannot run {program}: is it installed and on the PATH?"))?;
        let log = process.child.stderr.take().expect("piped above");
        let rest =
            process.read_until(log, marker).await.with_context(|| format!("no {program}"))?;
        Ok((process, rest))
    }

    /// Reads up to the first line that holds `marker`, and returns the rest of that line.
    async fn read_until(
        &mut self,
        output: impl AsyncRead + Send + Unpin + 'static,
        marker: &str,
    ) -> Result<String> {
        let mut lines = BufReader::new(output).lines();
        loop {
            let line = timeout(TIMEOUT, lines.next_line()).await??.context("it ended at once")?;
            if let Some((_, rest)) = line.split_once(marker) {
                // A pipe that is closed or full would end or stall the writer.
                let last;
                (last, self.last_line) = watch::channel(String::new());
                tokio::spawn(async move {
                    while let Ok(Some(line)) = lines.next_line().await {
                        last.send_replace(line);
                    }
                });
                return Ok(rest.to_owned());
            }
        }
    }

    /// Asks it to end, and returns the last line that it prints.
    pub async fn terminate(mut self) -> Result<String> {
        self.signal(Signal::SIGTERM)?;
        while timeout(TIMEOUT, self.last_line.changed()).await?.is_ok() {}
        Ok(self.last_line.borrow().clone())
    }

    /// Waits for it to print another line, however long that takes.
    pub async fn next_line(&mut self) -> Result<String> {
        self.last_line.changed().await.context("a process ended early")?;
        Ok(self.last_line.borrow().clone())
    }

    /// Whether its output is still open. That is noted by another thread.
    pub fn is_running(&self) -> bool {
        self.last_line.has_changed().is_ok()
    }

    pub fn signal(&self, signal: Signal) -> Result<()> {
        Ok(kill(self.pid, signal)?)
    }

    /// The time that all its threads have spent on a processor, in the kernel or out of it.
    pub fn cpu_time(&self) -> Result<Duration> {
        Ok(ClockId::pid_cpu_clock_id(self.pid)?.now()?.into())
    }

    pub fn open_files(&self) -> Result<usize> {
        Ok(fs::read_dir(format!("/proc/{}/fd", self.pid))?.count())
    }

    /// Its [`RESIDENT`] or [`PEAK_RESIDENT`] memory, in millions of bytes.
    pub fn megabytes(&self, field: &str) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid))?;
        let size = status.lines().find_map(|line| line.strip_prefix(field)?.strip_suffix("kB"));
        Ok(size.context("the process has ended")?.trim().parse::<f64>()? * 1024.0 / 1e6)
    }
}

/// Measures `runs` times with each signal that takes a process away. `measure` is told how long to
/// wait before it sends the signal. The results are under the signals' names, in lower case.
pub async fn with_each_signal<T>(
    runs: u32,
    measure: impl AsyncFn(Signal, Duration) -> Result<T>,
) -> Result<BTreeMap<String, Vec<T>>> {
    let mut results = BTreeMap::<_, Vec<_>>::new();
    for signal in [Signal::SIGKILL, Signal::SIGSTOP, Signal::SIGTERM] {
        for run in 0..runs {
            let result = measure(signal, HEARTBEAT + HEARTBEAT * run / runs).await?;
            results.entry(signal.as_str().to_lowercase()).or_default().push(result);
        }
    }
    Ok(results)
}
