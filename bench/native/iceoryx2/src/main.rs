//! Prints the nanoseconds that iceoryx2 takes for a message of 64 B between two processes. `../../transport.c` does the
//! same work with shmpool.
//!
//!   shmpool-bench-iceoryx2 round_trip|stream|call MILLISECONDS CAPACITY FOLDER PREFIX
//!
//! iceoryx2 keeps its files in FOLDER, and starts the names of its shared memory with PREFIX.

use iceoryx2::port::{publisher::Publisher, subscriber::Subscriber};
use iceoryx2::prelude::*;
use std::time::{Duration, Instant};
use std::{env, error::Error, process, thread};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;
type Message = [u8; SIZE];

const SIZE: usize = 64;
const BATCH: usize = 4096;
const POLLS_PER_YIELD: usize = 1000;
/// The first byte of the message that ends the answering process. In all others it is 1.
const LAST: u8 = 0;
/// Ends a process whose partner has failed.
const TIME_MAX: Duration = Duration::from_secs(60);

fn message(number: usize) -> Message {
    let mut bytes = [1; SIZE];
    bytes[SIZE - 1] = number as u8;
    bytes
}

fn check(message: &Message, number: usize) {
    assert!(message[0] == 1 && message[SIZE - 1] == number as u8, "Message {number} is wrong");
}

/// Spins until something comes. It yields only when the other process is clearly not running, as on a single core.
#[inline(always)]
fn poll<T, E>(mut receive: impl FnMut() -> Result<Option<T>, E>) -> Result<T, E> {
    loop {
        for _ in 0..POLLS_PER_YIELD {
            if let Some(received) = receive()? {
                return Ok(received);
            }
        }
        thread::yield_now();
    }
}

/// Runs batches for a third of the time to warm up, and then prints the time for each message.
fn time(duration: Duration, mut batch: impl FnMut() -> Outcome) -> Outcome {
    let mut mean = 0.0;
    for duration in [duration / 3, duration] {
        let (start, mut count) = (Instant::now(), 0);
        while count == 0 || start.elapsed() < duration {
            batch()?;
            count += BATCH;
        }
        mean = start.elapsed().as_nanos() as f64 / count as f64;
    }
    println!("{mean}");
    Ok(())
}

/// One side of two publish-subscribe services, one for each direction.
struct Link {
    publisher: Publisher<ipc::Service, Message, ()>,
    subscriber: Subscriber<ipc::Service, Message, ()>,
}

impl Link {
    /// Returns once the other side listens, because what is published before that is lost.
    fn open(node: &Node<ipc::Service>, outgoing: &str, incoming: &str, capacity: usize) -> Outcome<Link> {
        let open = |name: &str| -> Outcome<_> {
            Ok(node
                .service_builder(&name.try_into()?)
                .publish_subscribe::<Message>()
                .max_publishers(1)
                .max_subscribers(1)
                .history_size(0)
                .subscriber_max_buffer_size(capacity)
                .enable_safe_overflow(false)
                .open_or_create()?)
        };
        let (outgoing, incoming) = (open(outgoing)?, open(incoming)?);
        let subscriber = incoming.subscriber_builder().create()?;
        while outgoing.dynamic_config().number_of_subscribers() == 0 {
            thread::yield_now();
        }
        let strategy = BackpressureStrategy::RetryUntilDelivered;
        Ok(Link { publisher: outgoing.publisher_builder().backpressure_strategy(strategy).create()?, subscriber })
    }

    fn send(&self, message: Message) -> Outcome {
        self.publisher.loan_uninit()?.write_payload(message).send()?;
        Ok(())
    }

    /// Checks the next message. Returns false if it is the last.
    fn receive(&self, number: usize) -> Outcome<bool> {
        let sample = poll(|| self.subscriber.receive())?;
        if sample[0] == LAST {
            return Ok(false);
        }
        check(&sample, number);
        Ok(true)
    }
}

/// `run` is how many messages go out for each answer.
fn ask(link: &Link, run: usize, duration: Duration) -> Outcome {
    time(duration, || {
        for number in 1..=BATCH {
            link.send(message(number))?;
            if number & (run - 1) == 0 {
                assert!(link.receive(number)?);
            }
        }
        Ok(())
    })?;
    link.send([LAST; SIZE])
}

fn answer(link: &Link, run: usize) -> Outcome {
    let mut number = 1;
    while link.receive(number)? {
        if number & (run - 1) == 0 {
            link.send(message(number))?;
        }
        number += 1;
    }
    Ok(())
}

type Calls = iceoryx2::service::port_factory::request_response::PortFactory<ipc::Service, Message, (), Message, ()>;

fn call(service: &Calls, duration: Duration) -> Outcome {
    while service.dynamic_config().number_of_servers() == 0 {
        thread::yield_now();
    }
    let client = service.client_builder().create()?;
    let call = |request: Message, number: usize| -> Outcome {
        let pending = client.loan_uninit()?.write_payload(request).send()?;
        check(&*poll(|| pending.receive())?, number);
        Ok(())
    };
    time(duration, || (1..=BATCH).try_for_each(|number| call(message(number), number)))?;
    call([LAST; SIZE], 1)
}

fn serve(service: &Calls) -> Outcome {
    let server = service.server_builder().create()?;
    let mut number = 1;
    loop {
        let request = poll(|| server.receive())?;
        request.loan_uninit()?.write_payload(message(number)).send()?;
        if request[0] == LAST {
            // The answer would be lost if the server went before the client had read it.
            while service.dynamic_config().number_of_clients() > 0 {
                thread::yield_now();
            }
            return Ok(());
        }
        check(&request, number);
        number += 1;
    }
}

fn main() -> Outcome {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let [work, milliseconds, capacity, folder, prefix, role @ ..] = &arguments[..] else {
        return Err("Give WORK MILLISECONDS CAPACITY FOLDER PREFIX".into());
    };
    let duration = Duration::from_millis(milliseconds.parse()?);
    let is_asking = role.is_empty();
    thread::spawn(move || {
        thread::sleep(duration + TIME_MAX);
        process::exit(1);
    });
    set_log_level(LogLevel::Error);
    let mut config = Config::default();
    config.global.set_root_path(&Path::new(folder.as_bytes())?);
    config.global.prefix = FileName::new(prefix.as_bytes())?;
    let node = NodeBuilder::new().config(&config).create::<ipc::Service>()?;
    let mut command = process::Command::new(env::current_exe()?);
    let child = if is_asking { Some(command.args(&arguments).arg("answer").spawn()?) } else { None };
    let finish = || -> Outcome {
        let Some(mut child) = child else { return Ok(()) };
        if child.wait()?.success() { Ok(()) } else { Err("The answering process failed".into()) }
    };
    if work == "call" {
        let builder = node.service_builder(&"calls".try_into()?).request_response::<Message, Message>();
        let service = builder.max_clients(1).max_servers(1).open_or_create()?;
        if is_asking {
            call(&service, duration)?
        } else {
            serve(&service)?
        }
        return finish();
    }
    let run = if work == "stream" { BATCH } else { 1 };
    let (outgoing, incoming) = if is_asking { ("messages", "answers") } else { ("answers", "messages") };
    let link = Link::open(&node, outgoing, incoming, capacity.parse()?)?;
    // A publisher waits for room only once its subscriber has received something, and until then drops what overflows.
    for is_sending in [is_asking, !is_asking] {
        if is_sending { link.send(message(0))? } else { assert!(link.receive(0)?) }
    }
    if is_asking {
        ask(&link, run, duration)?
    } else {
        answer(&link, run)?
    }
    finish()
}
