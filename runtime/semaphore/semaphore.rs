//! Works a jobserver's semaphore for tpkg on Windows, since Node cannot. `src/execute/schedule/semaphore-tokens.ts` starts it.
//!
//! Its input begins with a line: a count, a space and the semaphore's name. A count of `-` opens one that is there. It answers
//! with one byte. From then on `+` gives a token back, and `-` asks for one, which it also answers with a byte.
//!
//! It uses no library, so that rustc alone can link it, whatever linker the user's projects have.
#![no_std]
#![no_main]

use core::ffi::c_void;
use core::ptr::null_mut;

type Handle = *mut c_void;

const STANDARD_INPUT: i32 = -10;
const STANDARD_OUTPUT: i32 = -11;
const WAIT_AND_RELEASE: u32 = 0x0010_0002;
const FOREVER: u32 = u32::MAX;

#[link(name = "kernel32", kind = "raw-dylib")]
extern "system" {
    fn CreateSemaphoreA(security: Handle, count: i32, most: i32, name: *const u8) -> Handle;
    fn OpenSemaphoreA(rights: u32, inherits: i32, name: *const u8) -> Handle;
    fn ReleaseSemaphore(semaphore: Handle, count: i32, before: *mut i32) -> i32;
    fn WaitForSingleObject(object: Handle, milliseconds: u32) -> u32;
    fn CreateThread(
        security: Handle,
        stack: usize,
        start: unsafe extern "system" fn(Handle) -> u32,
        argument: Handle,
        flags: u32,
        id: *mut u32,
    ) -> Handle;
    fn CloseHandle(object: Handle) -> i32;
    fn GetStdHandle(which: i32) -> Handle;
    fn ReadFile(file: Handle, bytes: *mut u8, size: u32, done: *mut u32, overlapped: Handle) -> i32;
    fn WriteFile(file: Handle, bytes: *const u8, size: u32, done: *mut u32, overlapped: Handle) -> i32;
    fn SetConsoleCtrlHandler(handler: Handle, adds: i32) -> i32;
    fn ExitProcess(code: u32) -> !;
}

static mut NAME: [u8; 261] = [0; 261];

/// Ends the process at the end of the input.
unsafe fn read() -> u8 {
    let (mut byte, mut done) = (0, 0);
    if ReadFile(GetStdHandle(STANDARD_INPUT), &mut byte, 1, &mut done, null_mut()) == 0 || done == 0 {
        ExitProcess(0);
    }
    byte
}

unsafe fn answer() {
    WriteFile(GetStdHandle(STANDARD_OUTPUT), &b'|', 1, &mut 0, null_mut());
}

unsafe extern "system" fn take_token(semaphore: Handle) -> u32 {
    if WaitForSingleObject(semaphore, FOREVER) == 0 {
        answer();
    }
    0
}

unsafe fn open() -> Handle {
    let mut count = Some(0i32);
    loop {
        match read() {
            b' ' => break,
            b'-' => count = None,
            digit => count = count.map(|it| it.wrapping_mul(10).wrapping_add(i32::from(digit & 15))),
        }
    }
    let name = (&raw mut NAME).cast::<u8>();
    for at in 0..260 {
        match read() {
            b'\n' => break,
            byte => name.add(at).write(byte),
        }
    }
    match count {
        Some(count) => CreateSemaphoreA(null_mut(), count, i32::MAX, name),
        None => OpenSemaphoreA(WAIT_AND_RELEASE, 0, name),
    }
}

#[no_mangle]
unsafe extern "system" fn start() -> ! {
    // It outlasts a Ctrl-C, so that tpkg can give its tokens back.
    SetConsoleCtrlHandler(null_mut(), 1);
    let semaphore = open();
    if semaphore.is_null() {
        ExitProcess(1);
    }
    answer();
    loop {
        match read() {
            b'+' => ReleaseSemaphore(semaphore, 1, null_mut()),
            _ => CloseHandle(CreateThread(null_mut(), 0, take_token, semaphore, 0, null_mut())),
        };
    }
}

#[panic_handler]
fn on_panic(_: &core::panic::PanicInfo) -> ! {
    unsafe { ExitProcess(1) }
}
