//! The loop of ../../pool.c over zeropool.
//!
//!   pool-zeropool SIZE MILLISECONDS

use std::hint::black_box;
use std::time::{Duration, Instant};
use zeropool::ZeroPool;

const STEPS_PER_CLOCK_READ: usize = 4096;

fn time(pool: &ZeroPool, size: usize, span: Duration) -> f64 {
    let start = Instant::now();
    let mut done = 0;
    while start.elapsed() < span {
        for step in 0..STEPS_PER_CLOCK_READ {
            // This is the crate's fast way. Like shmpool's pool, it does not zero the buffer.
            let mut buffer = pool.alloc_uninit(size);
            black_box(buffer.as_uninit_mut()[step].write(step as u8));
        }
        done += STEPS_PER_CLOCK_READ;
    }
    start.elapsed().as_nanos() as f64 / done as f64
}

fn main() {
    let usage = "Usage: pool-zeropool SIZE MILLISECONDS";
    let number = |place| -> usize { std::env::args().nth(place).expect(usage).parse().expect(usage) };
    let (size, span) = (number(1), Duration::from_millis(number(2) as u64));
    let pool = ZeroPool::new();
    time(&pool, size, span / 2);
    println!("{}", time(&pool, size, span));
}
