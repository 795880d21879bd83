//! Writing files so that a failure leaves nothing half-written.

use crate::error::{Error, Result};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

pub fn write(path: &Path, bytes: impl AsRef<[u8]>) -> Result<()> {
    write_all([(path, bytes.as_ref())])
}

/// Writes every file beside its target first, and only then renames them into place, in order.
pub fn write_all<'a>(files: impl IntoIterator<Item = (&'a Path, &'a [u8])>) -> Result<()> {
    let failed = |path: &Path, cause: io::Error| {
        Error::system(format!("cannot write {}: {cause}", path.display()))
    };
    let mut staged = Vec::new();
    for (path, bytes) in files {
        // Following a link keeps it a link.
        let target: PathBuf = path.canonicalize().unwrap_or_else(|_| path.into());
        if target.exists() && !target.is_file() {
            std::fs::write(&target, bytes).map_err(|cause| failed(path, cause))?;
        } else {
            staged.push((
                stage(&target, bytes)
                    .map_err(|cause| failed(path, cause))?
                    .into_temp_path(),
                target,
            ));
        }
    }
    for (file, target) in staged {
        file.persist(&target)
            .map_err(|cause| failed(&target, cause.error))?;
    }
    Ok(())
}

fn stage(target: &Path, bytes: &[u8]) -> io::Result<NamedTempFile> {
    let folder = target
        .parent()
        .filter(|parent| !parent.as_os_str().is_empty())
        .unwrap_or(Path::new("."));
    std::fs::create_dir_all(folder)?;
    let mut file =
        tempfile::Builder::new().make_in(folder, |path| std::fs::File::create_new(path))?;
    if let Ok(existing) = target.metadata() {
        file.as_file().set_permissions(existing.permissions())?;
    }
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    Ok(file)
}
