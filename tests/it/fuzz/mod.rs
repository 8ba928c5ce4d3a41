//! Damaged input for every parser outside `sensors`: it may be refused, but never panic, hang or take all the memory.
//! `CLEARWAY_FUZZ_ROUNDS` gives more than the usual rounds. What has been found is in `finds`.

mod damage;
pub mod files;
mod finds;
mod ports;
mod recordings;
mod settings;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use fastrand::Rng;
use nix::sys::resource::{Resource, setrlimit};
use nix::unistd::alarm;

use crate::support::clearway;

const USUAL_ROUNDS: u64 = 10;
/// For one case. Only a hang takes this long.
const PATIENCE_S: u32 = 60;
/// Above what any file within the limits needs, and below what a lying 32-bit count asks for.
const MOST_MEMORY_BYTES: u64 = 3 << 30;
/// Set in the process that does the work, to its folder.
const FOLDER_VARIABLE: &str = "CLEARWAY_FUZZ_FOLDER";

fn rounds() -> u64 {
    std::env::var("CLEARWAY_FUZZ_ROUNDS").map_or(USUAL_ROUNDS, |text| text.parse().unwrap())
}

/// Runs the calling test again in a process of its own, which an alarm or a limit on memory can end. If it fails, its
/// folder is kept, with the case that it had come to and each that panicked.
pub fn isolated(test: impl FnOnce(&Fuzzer)) {
    if let Some(folder) = std::env::var_os(FOLDER_VARIABLE) {
        setrlimit(Resource::RLIMIT_AS, MOST_MEMORY_BYTES, MOST_MEMORY_BYTES).unwrap();
        alarm::set(PATIENCE_S);
        return test(&Fuzzer { folder: folder.into() });
    }
    let (folder, mut command) = (tempfile::tempdir().unwrap(), Command::new(std::env::current_exe().unwrap()));
    command.args(["--exact", "--nocapture", "--include-ignored", std::thread::current().name().unwrap()]);
    let output = command.env(FOLDER_VARIABLE, folder.path()).output().unwrap();
    let log = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(
        log.contains("1 passed") && !log.contains("panicked"),
        "{}, in {}\n{log}",
        output.status,
        folder.keep().display()
    );
    print!("{log}");
}

pub struct Fuzzer {
    folder: PathBuf,
}

impl Fuzzer {
    /// Saves a file in the folder.
    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        // Some file systems push a file to the disk when it is written over, which would take most of the time.
        let _ = std::fs::remove_file(&path);
        std::fs::write(&path, bytes).unwrap();
        path
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    /// Saves the case that is tried next, and gives it its time.
    fn begin_case(&self, name: &str, bytes: Vec<u8>) -> PathBuf {
        alarm::set(PATIENCE_S);
        self.write(name, bytes)
    }

    /// Gives `read` so many damaged forms of a file in each round. It says whether it took the file, which it must do
    /// for the whole one and for some damaged ones, or else the damage is not reaching far.
    fn file(&self, name: &str, cases_per_round: u64, read: impl FnMut(&Path) -> bool) {
        self.mended_file(name, cases_per_round, |bytes| bytes, read);
    }

    /// The same, with `mend` to put right the checksums that would stop the damage at the door.
    fn mended_file(
        &self,
        name: &str,
        cases_per_round: u64,
        mend: impl Fn(Vec<u8>) -> Vec<u8>,
        mut read: impl FnMut(&Path) -> bool,
    ) {
        let (whole, cases) = (std::fs::read(self.path(name)).unwrap(), cases_per_round * rounds());
        assert!(read(&self.write(name, mend(whole.clone()))), "the whole {name} is refused");
        let mut taken = 0;
        for seed in 0..cases {
            let path = self.begin_case(name, mend(damage::damaged(&whole, &mut Rng::with_seed(seed))));
            match catch_unwind(AssertUnwindSafe(|| read(&path))) {
                Ok(is_taken) => taken += u64::from(is_taken),
                Err(_) => _ = std::fs::copy(&path, path.with_added_extension(seed.to_string())).unwrap(),
            }
        }
        println!("{name}: {taken} of {cases} taken");
        assert!(taken > 0, "no damaged {name} is taken");
        self.write(name, whole);
    }

    /// Runs the binary, with `@` for the folder, and says whether it succeeded.
    fn command(&self, arguments: &str) -> bool {
        let binary = clearway(&arguments.replace('@', self.folder.to_str().unwrap()));
        let mut command = Command::new("timeout");
        command.args(["-sKILL", &(PATIENCE_S - 5).to_string()]).arg(binary.get_program()).args(binary.get_args());
        let output = command.stdout(Stdio::null()).output().unwrap();
        let log = String::from_utf8_lossy(&output.stderr);
        assert!(matches!(output.status.code(), Some(0..=2)) && !log.contains("panicked"), "{}: {log}", output.status);
        output.status.success()
    }
}
