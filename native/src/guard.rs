//! The barrier between our faults and the JVM.

use std::sync::{
    Mutex, PoisonError,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use jni::{Env, EnvUnowned, Outcome, errors::Result};

static FAULTS: AtomicU64 = AtomicU64::new(0);
static NOTICE: Mutex<Option<String>> = Mutex::new(None);

/// Runs `body`. If it fails or panics, returns `fallback` with no exception pending.
pub fn guard<'a, T>(
    mut env: EnvUnowned<'a>,
    fallback: T,
    body: impl FnOnce(&mut Env<'a>) -> Result<T>,
) -> T {
    let outcome = env.with_env(|env| body(env).inspect_err(|_| env.exception_clear()));
    let fault = match outcome.into_outcome() {
        Outcome::Ok(value) => return value,
        Outcome::Err(error) => error.to_string(),
        Outcome::Panic(payload) => {
            let literal = payload.downcast_ref::<&str>().copied();
            let message = literal.or_else(|| payload.downcast_ref::<String>().map(String::as_str));
            format!("panic: {}", message.unwrap_or("no message"))
        }
    };
    if FAULTS.fetch_add(1, Relaxed) == 0 {
        let notice = format!("the IBIS library failed ({fault}); that I/O goes on unscheduled");
        *NOTICE.lock().unwrap_or_else(PoisonError::into_inner) = Some(notice);
    }
    fallback
}

/// The line about the first fault. Later ones are only counted.
pub fn take_notice() -> Option<String> {
    NOTICE.lock().unwrap_or_else(PoisonError::into_inner).take()
}

pub fn faults() -> u64 {
    FAULTS.load(Relaxed)
}
