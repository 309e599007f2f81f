//! Exporting a libc function, and finding the one that it hides.

use std::{
    ffi::{CStr, c_int, c_void},
    ptr,
    sync::atomic::{AtomicPtr, Ordering::Relaxed},
};

use crate::thread::{errno, set_errno};

/// The next definition of a symbol, after this library's.
pub struct Next {
    name: &'static CStr,
    address: AtomicPtr<c_void>,
}

impl Next {
    /// `name` ends in a NUL.
    pub const fn new(name: &'static str) -> Self {
        let Ok(name) = CStr::from_bytes_with_nul(name.as_bytes()) else {
            panic!("not a C string")
        };
        let address = AtomicPtr::new(ptr::null_mut());
        Self { name, address }
    }

    /// Null if this libc lacks the symbol.
    #[inline(always)]
    pub fn address(&self) -> *mut c_void {
        let address = self.address.load(Relaxed);
        if address.is_null() {
            return self.look_up();
        }
        address
    }

    #[cold]
    fn look_up(&self) -> *mut c_void {
        let address = symbol(self.name);
        self.address.store(address, Relaxed);
        address
    }
}

/// Looks `name` up in the libraries after this one, leaving no trace in `errno` or `dlerror`.
pub fn symbol(name: &CStr) -> *mut c_void {
    let saved = errno();
    // SAFETY: the name is a C string.
    let address = unsafe { libc::dlsym(libc::RTLD_NEXT, name.as_ptr()) };
    if address.is_null() {
        // SAFETY: it has no preconditions.
        unsafe { libc::dlerror() };
    }
    set_errno(saved);
    address
}

/// What a libc function returns.
pub trait Outcome: Copy + PartialEq {
    const FAILED: Self;

    fn failure(errno: c_int) -> Self {
        set_errno(errno);
        Self::FAILED
    }
}

impl Outcome for c_int {
    const FAILED: Self = -1;
}

impl Outcome for i64 {
    const FAILED: Self = -1;
}

impl Outcome for isize {
    const FAILED: Self = -1;
}

impl Outcome for () {
    const FAILED: Self = ();
}

impl<T> Outcome for *mut T {
    const FAILED: Self = ptr::null_mut();
}

/// Has the loader run `$body` before the program's `main`.
macro_rules! at_load {
    ($body:expr) => {
        const _: () = {
            extern "C" fn run() {
                $body;
            }
            #[used]
            #[unsafe(link_section = ".init_array")]
            static ENTRY: extern "C" fn() = run;
        };
    };
}

/// `[a, b] fn(arguments) -> Result = |next| body;` exports `a` and `b` with that body, in which
/// `next` is the hidden function of the same name.
///
/// The ABI is `C-unwind` because cancelling a thread unwinds it. A last optional integer, as `open`
/// and `fcntl` have, is declared as a plain one: 64-bit Linux passes both alike.
macro_rules! interpose {
    ($([$($name:ident),+] fn $arguments:tt -> $result:ty = |$next:ident| $body:expr;)+) => {
        $($($crate::next::interpose!(@one $name $arguments $result, $next, $body);)+)+
    };
    (@one $name:ident ($($argument:ident: $type:ty),*) $result:ty, $next:ident, $body:expr) => {
        const _: () = {
            static NEXT: $crate::next::Next =
                $crate::next::Next::new(concat!(stringify!($name), "\0"));
            // `dlsym` is not for signal handlers, so it is not left until the first call.
            $crate::next::at_load!(NEXT.address());

            #[unsafe(no_mangle)]
            unsafe extern "C-unwind" fn $name($($argument: $type),*) -> $result {
                type Function = unsafe extern "C-unwind" fn($($type),*) -> $result;
                let address = NEXT.address();
                if address.is_null() {
                    return $crate::next::Outcome::failure(libc::ENOSYS);
                }
                // SAFETY: this is libc's signature for the name.
                let function = unsafe { std::mem::transmute::<*mut libc::c_void, Function>(address) };
                // SAFETY: bodies pass on the program's own arguments, or a part of its buffer.
                let $next = move |$($argument: $type),*| unsafe { function($($argument),*) };
                $body
            }
        };
    };
}

/// As `interpose!`, for functions whose first argument is a descriptor and that have nothing to do
/// if it is unmanaged. Then they jump to the hidden function, and leave no frame to return through.
macro_rules! interpose_on_files {
    ($([$($name:ident),+] fn $arguments:tt -> $result:ty = |$next:ident| $body:expr;)+) => {
        $($($crate::next::interpose_on_files!(@one $name $arguments $result, $next, $body);)+)+
    };
    (@one $name:ident ($fd:ident: $int:ty $(, $argument:ident: $type:ty)*) $result:ty,
     $next:ident, $body:expr) => {
        $crate::next::interpose!(@one $name ($fd: $int $(, $argument: $type)*) $result, $next, {
            #[inline(never)]
            extern "C-unwind" fn examine(
                $fd: $int, $($argument: $type,)* $next: impl Fn($int $(, $type)*) -> $result + Copy,
            ) -> $result {
                $body
            }
            match $crate::table::get($fd) {
                $crate::table::Entry::UNMANAGED => $next($fd $(, $argument)*),
                _ => examine($fd, $($argument,)* $next),
            }
        });
    };
}

/// `[a, b] = |first| body;` exports variadic functions that run `body` with their first argument,
/// and then jump to the hidden function with registers and stack as they were.
#[cfg(target_arch = "x86_64")]
macro_rules! precede {
    ([$($name:ident),+] = |$first:pat_param| $body:expr) => {$(
        const _: () = {
            static NEXT: $crate::next::Next =
                $crate::next::Next::new(concat!(stringify!($name), "\0"));
            $crate::next::at_load!(NEXT.address());

            extern "C" fn prelude($first: i64) -> *mut libc::c_void {
                $body;
                NEXT.address()
            }

            #[unsafe(no_mangle)]
            #[unsafe(naked)]
            unsafe extern "C" fn $name() {
                // Seven pushes also align the stack. None of these functions takes a float.
                std::arch::naked_asm!(
                    "push rdi; push rsi; push rdx; push rcx; push r8; push r9; push rax",
                    "call {prelude}",
                    "mov r11, rax",
                    "pop rax; pop r9; pop r8; pop rcx; pop rdx; pop rsi; pop rdi",
                    "jmp r11",
                    prelude = sym prelude,
                )
            }
        };
    )+};
}

#[cfg(target_arch = "x86_64")]
pub(crate) use precede;
pub(crate) use {at_load, interpose, interpose_on_files};
