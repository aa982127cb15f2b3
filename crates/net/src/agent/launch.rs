//! The command that starts a runner.

use super::AgentConfig;
use grain_core::protocol::{Launch, Lease};
use grain_core::resources::GPUS;
use std::path::Path;
use std::process::{Command, Stdio};

/// What a runner is fixed to for its life, and so which leases it can serve.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Fitting {
    pub shared: bool,
    /// CUDA reads its devices once in a process. Absent where the worker offers no GPUs.
    devices: Option<String>,
}

impl Fitting {
    pub fn of(lease: &Lease, config: &AgentConfig) -> Self {
        let ids = config.info.offer.ids_in(&lease.allocation, GPUS);
        let devices = ids.map(|ids| Vec::from_iter(ids.iter().map(ToString::to_string)).join(","));
        Fitting { shared: lease.shared, devices }
    }
}

pub(super) fn command(config: &AgentConfig, launch: &Launch, fitting: &Fitting) -> Command {
    let mut command = Command::new(&config.node);
    // The mission's modules import the mission's copy of the library, and the runner must share it.
    let script = Path::new(&launch.script);
    command.args(&launch.node_flags).arg(if script.is_file() { script } else { &config.script });
    if Path::new(&launch.cwd).is_dir() {
        command.current_dir(&launch.cwd);
    }
    command.env_clear().envs(config.environment.iter().map(|(name, value)| (name, value)));
    command.envs(launch.environment.iter().map(|(name, value)| (name, value)));
    if let Some(devices) = &fitting.devices {
        command.env("CUDA_VISIBLE_DEVICES", devices);
    }
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}
