//! Lets a connection go on for as long as it can before it gives up its turn.
//!
//! hyper hands each slice of a body to the handler through a channel, and both sides then wake
//! their own task, which goes to the back of the runtime's queue. Among thousands of busy
//! connections a request would be read a slice at a time, out of the CPU's cache, and no limit
//! would count those that wait half read.

use std::{
    future::poll_fn,
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    task::{Context, Poll, Wake, Waker},
};

use futures_util::task::AtomicWaker;

const POLLS_A_TURN: usize = 8;

#[derive(Default)]
struct Alarm {
    has_rung: AtomicBool,
    /// Empty during a turn.
    task: AtomicWaker,
}

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.has_rung.store(true, SeqCst);
        self.task.wake();
    }
}

pub(super) async fn eagerly<F: Future>(mut future: Pin<&mut F>) -> F::Output {
    let alarm = Arc::new(Alarm::default());
    let waker = Waker::from(alarm.clone());
    poll_fn(|task| {
        alarm.task.take();
        for _ in 0..POLLS_A_TURN {
            alarm.has_rung.swap(false, SeqCst);
            let poll = future.as_mut().poll(&mut Context::from_waker(&waker));
            if poll.is_ready() {
                return poll;
            }
            if !alarm.has_rung.load(SeqCst) {
                break;
            }
        }
        alarm.task.register(task.waker());
        if alarm.has_rung.load(SeqCst) {
            alarm.task.wake();
        }
        Poll::Pending
    })
    .await
}

#[cfg(test)]
mod tests {
    use std::{pin::pin, sync::atomic::AtomicUsize};

    use super::*;

    struct Count(AtomicUsize);

    impl Wake for Count {
        fn wake(self: Arc<Self>) {
            self.0.fetch_add(1, SeqCst);
        }
    }

    #[test]
    fn a_turn_is_bounded_and_no_wake_is_lost() {
        let (polls, kept) = (AtomicUsize::new(0), AtomicWaker::new());
        let inner = pin!(poll_fn(|context| {
            match polls.fetch_add(1, SeqCst) {
                0..10 => context.waker().wake_by_ref(),
                10 => kept.register(context.waker()),
                _ => return Poll::Ready(()),
            }
            Poll::Pending
        }));
        let (mut eager, wakes) = (pin!(eagerly(inner)), Arc::new(Count(0.into())));
        let waker = Waker::from(wakes.clone());
        let mut turn = || {
            let poll = eager.as_mut().poll(&mut Context::from_waker(&waker));
            (poll.is_ready(), polls.load(SeqCst), wakes.0.load(SeqCst))
        };
        assert_eq!(turn(), (false, POLLS_A_TURN, 1));
        assert_eq!(turn(), (false, 11, 1));
        kept.wake();
        assert_eq!(turn(), (true, 12, 2));
    }
}
