//! Charging records in a folder that several dispatchers may share. Every call blocks.
//!
//! A file is named `charging-<time>-<random>.<format>.open` and is locked while it is written.
//! It loses the `.open` when it is finished, and is never touched again. An open file that
//! nobody has locked was left by a crash, and whoever finds it finishes it.

use std::{
    fs::{self, File, TryLockError},
    io::{self, BufRead, BufReader, ErrorKind, Write},
    path::{Path, PathBuf},
    time::Duration,
};

use jiff::Timestamp;
use mmsc_config::RecordFormat;
use mmsc_proto::random;
use tokio::time::Instant;

use super::record::{self, Lines};

const PREFIX: &str = "charging-";
const OPEN: &str = "open";

pub struct Files {
    folder: PathBuf,
    format: RecordFormat,
    rotate_bytes: usize,
    rotate_time: Duration,
    current: Option<OpenFile>,
}

struct OpenFile {
    file: File,
    path: PathBuf,
    size_bytes: usize,
    has_records: bool,
    due_at: Instant,
}

impl Files {
    pub fn new(
        folder: PathBuf,
        format: RecordFormat,
        rotate_bytes: usize,
        rotate_time: Duration,
    ) -> Self {
        Self {
            folder,
            format,
            rotate_bytes,
            rotate_time,
            current: None,
        }
    }

    /// When the file in hand is to be finished.
    pub fn due_at(&self) -> Option<Instant> {
        self.current.as_ref().map(|current| current.due_at)
    }

    /// Returns once the lines are durable. After an error some of them may be.
    pub fn append(&mut self, lines: &Lines) -> io::Result<()> {
        let mut rest = &lines.0[..];
        while !rest.is_empty() {
            // An error drops the file, and with it the lock: the next `tidy` cuts off what is torn.
            let mut current = match self.current.take() {
                Some(current) => current,
                None => self.create()?,
            };
            let room_bytes = self.rotate_bytes.saturating_sub(current.size_bytes);
            let is_end = |byte: &u8| *byte == b'\n';
            let last = rest[..room_bytes.min(rest.len())].iter().rposition(is_end);
            // A record that fits no file gets one to itself.
            let last = last.or_else(|| {
                rest.iter()
                    .position(is_end)
                    .filter(|_| !current.has_records)
            });
            if let Some(last) = last {
                let fitting;
                (fitting, rest) = rest.split_at(last + 1);
                current.write(fitting)?;
            }
            self.current = Some(current);
            if !rest.is_empty() {
                self.finish()?;
            }
        }
        Ok(())
    }

    /// Finishes the file in hand.
    pub fn finish(&mut self) -> io::Result<()> {
        match self.current.take() {
            Some(current) => self.publish(&current.path),
            None => Ok(()),
        }
    }

    /// Finishes the files that nobody writes any more.
    pub fn tidy(&self) -> io::Result<()> {
        self.make_folder()?;
        for entry in fs::read_dir(&self.folder)? {
            let entry = entry?;
            let path = entry.path();
            if !entry
                .file_name()
                .as_encoded_bytes()
                .starts_with(PREFIX.as_bytes())
                || path.extension().is_none_or(|extension| extension != OPEN)
            {
                continue;
            }
            match self.adopt(&path) {
                // Its writer, or another finder, has just finished it.
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                Err(error) => {
                    tracing::warn!(path = %path.display(), %error, "cannot finish a charging file")
                }
                Ok(()) => {}
            }
        }
        Ok(())
    }

    fn adopt(&self, path: &Path) -> io::Result<()> {
        let file = File::options().read(true).write(true).open(path)?;
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => return Ok(()),
            locked => locked?,
        }
        let (mut reader, mut line) = (BufReader::new(&file), Vec::new());
        let (mut whole_bytes, mut whole_lines) = (0, 0);
        // After a power cut, zeros can stand for blocks that were never synced.
        while reader.read_until(b'\n', &mut line)? > 0
            && line.ends_with(b"\n")
            && !line.contains(&0)
        {
            whole_bytes += line.len() as u64;
            whole_lines += 1;
            line.clear();
        }
        let is_csv =
            path.with_extension("").extension() == Some(extension(RecordFormat::Csv).as_ref());
        if whole_lines <= u64::from(is_csv) {
            return fs::remove_file(path);
        }
        if !line.is_empty() {
            file.set_len(whole_bytes)?;
        }
        file.sync_all()?;
        self.publish(path)?;
        tracing::info!(path = %path.display(), "finished a charging file that was left open");
        Ok(())
    }

    fn create(&self) -> io::Result<OpenFile> {
        self.make_folder()?;
        let path = self.folder.join(format!(
            "{PREFIX}{}-{:016x}.{}.{OPEN}",
            Timestamp::now().strftime("%Y%m%dT%H%M%S%3fZ"),
            random(),
            extension(self.format),
        ));
        let mut file = File::create_new(&path)?;
        file.try_lock()?;
        let heading = record::heading(self.format);
        file.write_all(&heading)?;
        sync_folder(&self.folder)?;
        Ok(OpenFile {
            file,
            path,
            size_bytes: heading.len(),
            has_records: false,
            due_at: Instant::now() + self.rotate_time,
        })
    }

    fn publish(&self, path: &Path) -> io::Result<()> {
        fs::rename(path, path.with_extension(""))?;
        sync_folder(&self.folder)
    }

    fn make_folder(&self) -> io::Result<()> {
        let folder = std::path::absolute(&self.folder)?;
        let missing = folder.ancestors().take_while(|path| !path.is_dir()).count();
        fs::create_dir_all(&folder)?;
        folder
            .ancestors()
            .skip(1)
            .take(missing)
            .try_for_each(sync_folder)
    }
}

impl OpenFile {
    fn write(&mut self, lines: &[u8]) -> io::Result<()> {
        self.file.write_all(lines)?;
        self.file.sync_data()?;
        self.size_bytes += lines.len();
        self.has_records = true;
        // A file that somebody has taken away accepts writes that nobody will read.
        fs::metadata(&self.path).map(drop)
    }
}

fn extension(format: RecordFormat) -> &'static str {
    match format {
        RecordFormat::Csv => "csv",
        RecordFormat::Jsonl => "jsonl",
    }
}

fn sync_folder(folder: &Path) -> io::Result<()> {
    File::open(folder)?.sync_all()
}

#[cfg(test)]
mod tests {
    use tempfile::TempDir;

    use super::*;

    fn files(folder: &Path, rotate_bytes: usize) -> Files {
        Files::new(
            folder.into(),
            RecordFormat::Jsonl,
            rotate_bytes,
            Duration::from_secs(60),
        )
    }

    /// The last extension and the text of each file.
    fn listing(folder: &Path) -> Vec<String> {
        let describe = |entry: io::Result<fs::DirEntry>| {
            let path = entry.unwrap().path();
            let text = fs::read_to_string(&path).unwrap();
            format!("{} {text}", path.extension().unwrap().display())
        };
        let mut found: Vec<_> = fs::read_dir(folder).unwrap().map(describe).collect();
        found.sort();
        found
    }

    #[test]
    fn a_file_ends_before_the_record_that_would_make_it_too_large() {
        let parent = TempDir::new().unwrap();
        let folder = parent.path().join("new/folder");
        let mut files = files(&folder, 6);
        for lines in ["a1\n", "a2\nb1\nc-is-too-long\nd1\n", "e12\n"] {
            files.append(&Lines(lines.into())).unwrap();
        }
        assert_eq!(
            listing(&folder),
            [
                "jsonl a1\na2\n",
                "jsonl b1\n",
                "jsonl c-is-too-long\n",
                "jsonl d1\n",
                "open e12\n"
            ]
        );
    }

    #[test]
    fn files_left_open_are_cut_to_whole_lines_and_those_in_use_are_left_alone() {
        let folder = TempDir::new().unwrap();
        let mut living = files(folder.path(), 100);
        living.append(&Lines("living\n".into())).unwrap();
        for (name, text) in [
            ("charging-1.csv.open", "id\none\ntw"),
            ("charging-2.csv.open", "id\non"),
            ("charging-3.jsonl.open", "three\nfo\0\0\nfive\n"),
            ("charging-4.jsonl.open", ""),
            ("collector.open", "not ours"),
        ] {
            fs::write(folder.path().join(name), text).unwrap();
        }
        files(folder.path(), 100).tidy().unwrap();
        assert_eq!(
            listing(folder.path()),
            [
                "csv id\none\n",
                "jsonl three\n",
                "open living\n",
                "open not ours"
            ]
        );
    }

    #[test]
    fn a_write_to_a_file_that_was_taken_away_fails() {
        let folder = TempDir::new().unwrap();
        let mut files = files(folder.path(), 100);
        files.append(&Lines("one\n".into())).unwrap();
        fs::remove_dir_all(folder.path()).unwrap();
        assert!(files.append(&Lines("two\n".into())).is_err());
        files.append(&Lines("two\n".into())).unwrap();
        assert_eq!(listing(folder.path()), ["open two\n"]);
    }
}
