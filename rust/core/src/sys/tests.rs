//! What every system must do alike.

use std::fs::{self, File, TryLockError};
use std::io;

use super::*;

fn open(path: &std::path::Path) -> File {
    File::options().read(true).write(true).open(path).unwrap()
}

#[test]
fn a_lock_keeps_out_other_lockers_but_no_reader() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("file");
    fs::write(&path, "text").unwrap();
    let holder = open(&path);
    lock(&holder).unwrap();
    assert!(matches!(try_lock(&open(&path)), Err(TryLockError::WouldBlock)));
    assert_eq!(fs::read(&path).unwrap(), b"text");
    drop(holder);
    lock(&open(&path)).unwrap();
}

#[test]
fn a_file_is_replaced_under_those_who_have_mapped_it() {
    let folder = tempfile::tempdir().unwrap();
    let (new, target) = (folder.path().join(".model.partial"), folder.path().join("model"));
    let mut versions = Vec::new();
    for version in 0..3 {
        fs::write(&new, [version; 5]).unwrap();
        rename_over(&new, &target).unwrap();
        let file = File::open(&target).unwrap();
        versions.push((Mapped::new(&file, 0..5).unwrap(), file));
    }
    for (version, (mapped, file)) in versions.into_iter().enumerate() {
        mapped.release(&file);
        assert_eq!(mapped.as_ref(), [version as u8; 5]);
        assert_eq!(is_named(&file, &target), version == 2);
    }
    assert_eq!(fs::read(&target).unwrap(), [2; 5]);
}

#[test]
fn reading_at_a_place_notices_the_end() {
    let mut file = tempfile::tempfile().unwrap();
    io::Write::write_all(&mut file, b"0123456789").unwrap();
    sync(&file).unwrap();
    let mut buffer = [0; 4];
    file.read_exact_at(&mut buffer, 6).unwrap();
    assert_eq!(&buffer, b"6789");
    assert_eq!(file.read_exact_at(&mut buffer, 7).unwrap_err().kind(), io::ErrorKind::UnexpectedEof);
    assert_eq!(file.read_at(&mut buffer, 99).unwrap(), 0);
}

#[test]
fn stripes_in_a_file_keep_what_was_written_once_released() {
    let folder = tempfile::tempdir().unwrap();
    let striped = Striped::new([100_000, 3].into_iter(), false, Some(folder.path())).unwrap();
    striped.write(0).fill(1.5);
    striped.write(1)[2] = 2.5;
    assert!(striped.read(0).iter().all(|&float| float == 1.5));
    assert_eq!(*striped.read(1), [0.0, 0.0, 2.5]);
}

#[test]
fn a_folder_has_a_disk_and_the_host_a_name() {
    let folder = tempfile::tempdir().unwrap();
    let absent = folder.path().join("absent");
    assert!(free_bytes(folder.path()).is_some_and(|free| free > 0));
    assert_eq!(free_bytes(&absent), None);
    assert!(share_a_disk(folder.path(), &std::env::temp_dir()) && !share_a_disk(folder.path(), &absent));
    assert!(!host_identity().is_empty());
}
