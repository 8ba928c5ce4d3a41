//! A Video4Linux camera as a link. The crates for this need libclang to build, or hide a frame's time.

use std::ffi::c_void;
use std::fs::File;
use std::io;
use std::num::NonZeroUsize;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::ptr::NonNull;
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::mman::{MapFlags, ProtFlags, mmap, munmap};

use super::{Link, Received, now};
use crate::geometry::{NS_PER_S, Stamp};
use crate::sensors::camera::pieces::{Cutter, FORMATS};

const CAPTURE: u32 = 1;
const MAPPED: u32 = 1;
const BUFFERS: u32 = 4;
const FLAG_ERROR: u32 = 0x40;
const FLAG_MONOTONIC: u32 = 0x2000;

/// The direction bits and number of each request.
const GET_FORMAT: [u32; 2] = [3, 4];
const SET_FORMAT: [u32; 2] = [3, 5];
const REQUEST_BUFFERS: [u32; 2] = [3, 8];
const QUERY_BUFFER: [u32; 2] = [3, 9];
const QUEUE: [u32; 2] = [3, 15];
const DEQUEUE: [u32; 2] = [3, 17];
const STREAM_ON: [u32; 2] = [1, 18];

/// `v4l2_format` on a 64-bit system, holding a `v4l2_pix_format`.
#[repr(C)]
#[derive(Clone, Copy, Default)]
struct Format {
    kind: [u32; 2],
    size: [u32; 2],
    code: [u8; 4],
    field: u32,
    row_bytes: u32,
    rest: [[u32; 9]; 5],
}

/// `v4l2_buffer` on a 64-bit system.
#[repr(C)]
#[derive(Default)]
struct Buffer {
    index: u32,
    kind: u32,
    used_bytes: u32,
    flags: u32,
    field: u32,
    seconds: i64,
    microseconds: i64,
    timecode: [u32; 4],
    sequence: u32,
    memory: u32,
    offset: [u32; 2],
    length: u32,
    rest: [u32; 3],
}

const _: () = assert!(size_of::<Format>() == 208 && size_of::<Buffer>() == 88);

impl Buffer {
    fn new(index: u32) -> Self {
        Self { index, kind: CAPTURE, memory: MAPPED, ..Self::default() }
    }
}

#[allow(unsafe_code)]
fn request<T>(device: &File, [direction, number]: [u32; 2], argument: &mut T) -> io::Result<()> {
    let code = direction << 30 | (size_of::<T>() as u32) << 16 | u32::from(b'V') << 8 | number;
    // SAFETY: the code carries the argument's size, and the kernel touches no more. Each `T` here is plain integers.
    Ok(Errno::result(unsafe { libc::ioctl(device.as_raw_fd(), code as _, std::ptr::from_mut(argument)) }).map(drop)?)
}

/// One of the driver's buffers.
struct Mapping(NonNull<c_void>, NonZeroUsize);

#[allow(unsafe_code)]
impl Mapping {
    fn new(device: &File, buffer: &Buffer) -> io::Result<Self> {
        let len = NonZeroUsize::new(buffer.length as usize).ok_or(io::ErrorKind::InvalidData)?;
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        // SAFETY: the kernel chooses the address, so nothing else is mapped over.
        Ok(Self(unsafe { mmap(None, len, access, MapFlags::MAP_SHARED, device, buffer.offset[0].into()) }?, len))
    }

    fn copy_to(&self, bytes: &mut Vec<u8>, len: usize) {
        bytes.clear();
        // SAFETY: this stays within the mapping, and the driver does not write to a buffer that is dequeued.
        bytes.extend_from_slice(unsafe { std::slice::from_raw_parts(self.0.as_ptr().cast(), len.min(self.1.get())) });
    }
}

#[allow(unsafe_code)]
impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: it was mapped with this length, and nothing borrows from it.
        let _ = unsafe { munmap(self.0, self.1.get()) };
    }
}

pub struct Video {
    mappings: Vec<Mapping>,
    device: File,
    frame: Cutter,
    last_sequence: Option<u32>,
}

impl Video {
    pub fn open(path: &Path, size: Option<[u32; 2]>) -> io::Result<Self> {
        let device = File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK).open(path)?;
        let mut present = Format { kind: [CAPTURE, 0], ..Format::default() };
        request(&device, GET_FORMAT, &mut present)
            .map_err(|_| io::Error::other("it is not a V4L2 capture device; try another /dev/video"))?;
        let mut agreed = None;
        for (code, _) in FORMATS {
            // A driver answers with the nearest that it has.
            let mut format =
                Format { kind: present.kind, size: size.unwrap_or(present.size), code, ..Format::default() };
            match request(&device, SET_FORMAT, &mut format) {
                Err(error) if error.kind() == io::ErrorKind::ResourceBusy => return Err(error),
                Ok(()) if format.code == code && size.is_none_or(|size| size == format.size) => {
                    agreed = Some(format);
                    break;
                }
                _ => {}
            }
        }
        let format =
            agreed.ok_or(io::Error::other("it has no MJPEG, YUV 4:2:2, RGB, Bayer or grey mode of that size"))?;
        let mut granted = [BUFFERS, CAPTURE, MAPPED, 0, 0];
        request(&device, REQUEST_BUFFERS, &mut granted)?;
        let mut mappings = Vec::new();
        for mut buffer in (0..granted[0]).map(Buffer::new) {
            request(&device, QUERY_BUFFER, &mut buffer)?;
            mappings.push(Mapping::new(&device, &buffer)?);
            request(&device, QUEUE, &mut buffer)?;
        }
        request(&device, STREAM_ON, &mut { CAPTURE })?;
        let frame = Cutter {
            format: format.code,
            shape: [format.size[0], format.size[1], format.row_bytes],
            ..Cutter::default()
        };
        Ok(Self { mappings, device, frame, last_sequence: None })
    }

    /// Takes a frame if one comes in time, and says how many were lost.
    fn capture(&mut self, timeout: Duration) -> io::Result<u32> {
        let timeout = PollTimeout::try_from(timeout).unwrap_or(PollTimeout::MAX);
        let _ = poll(&mut [PollFd::new(self.device.as_fd(), PollFlags::POLLIN)], timeout);
        let mut buffer = Buffer::new(0);
        match request(&self.device, DEQUEUE, &mut buffer) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(0),
            other => other?,
        }
        let mut lost = 1;
        if let Some(mapping) = self.mappings.get(buffer.index as usize).filter(|_| buffer.flags & FLAG_ERROR == 0) {
            mapping.copy_to(&mut self.frame.bytes, buffer.used_bytes as usize);
            let stamped = Stamp(buffer.seconds * NS_PER_S + buffer.microseconds * 1000);
            (self.frame.taken, self.frame.sent) = (if buffer.flags & FLAG_MONOTONIC != 0 { stamped } else { now() }, 0);
            lost = self.last_sequence.map_or(0, |last| buffer.sequence.saturating_sub(last).saturating_sub(1));
        }
        self.last_sequence = Some(buffer.sequence);
        request(&self.device, QUEUE, &mut buffer).map(|()| lost)
    }
}

impl Link for Video {
    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> io::Result<Option<Received>> {
        let dropped = if self.frame.sent == self.frame.bytes.len() { self.capture(timeout)? } else { 0 };
        let arrived = now();
        Ok(self.frame.next(buffer, arrived).map(|len| Received { dropped, ..Received::new(len, arrived) }))
    }

    fn write(&mut self, _bytes: &[u8]) -> io::Result<()> {
        Ok(())
    }
}
