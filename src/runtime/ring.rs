//! Hand-offs between threads that take no lock and allocate nothing.

use std::sync::Arc;

use arc_swap::ArcSwapOption;
pub use rtrb::Consumer as Receiver;

use super::node::Waker;

pub struct Sender<T> {
    ring: rtrb::Producer<T>,
    reader: Waker,
}

/// A ring whose reader is woken through `reader`.
pub fn ring<T>(capacity: usize, reader: &Waker) -> (Sender<T>, Receiver<T>) {
    let (ring, receiver) = rtrb::RingBuffer::new(capacity);
    (Sender { ring, reader: reader.clone() }, receiver)
}

impl<T> Sender<T> {
    /// False if the ring was full and the item was dropped.
    #[must_use]
    pub fn send(&mut self, item: T) -> bool {
        let was_taken = self.send_quietly(item);
        self.wake();
        was_taken
    }

    /// Leaves the reader asleep, for items that can wait for a later one.
    #[must_use]
    pub fn send_quietly(&mut self, item: T) -> bool {
        self.ring.push(item).is_ok()
    }

    pub fn wake(&self) {
        self.reader.wake();
    }
}

/// The writing ends of the rings of all who read one stream.
pub struct Fanout<T>(Vec<Sender<T>>);

impl<T> Default for Fanout<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Clone> Fanout<T> {
    pub fn subscribe(&mut self, capacity: usize, reader: &Waker) -> Receiver<T> {
        let (sender, receiver) = ring(capacity, reader);
        self.0.push(sender);
        receiver
    }

    /// How many items the readers can hold at once: their rings, and one each in hand.
    pub fn most_held(&self) -> usize {
        self.0.iter().map(|sender| sender.ring.buffer().capacity() + 1).sum()
    }

    /// Gives how many readers missed it.
    pub fn send(&mut self, item: &T) -> u32 {
        self.0.iter_mut().map(|sender| u32::from(!sender.send(item.clone()))).sum()
    }
}

/// Large buffers that are shared with readers, and filled again once every reader has let go.
pub struct Pool<T>(Vec<Arc<T>>);

impl<T> Pool<T> {
    pub fn new(count: usize, make: impl Fn() -> T) -> Self {
        Self((0..count).map(|_| Arc::new(make())).collect())
    }

    /// `None` if all are in use. The first free one is taken, so the rest stay untouched and cost no memory.
    pub fn fill(&mut self, fill: impl FnOnce(&mut T)) -> Option<&Arc<T>> {
        let free = self.0.iter().position(|buffer| Arc::strong_count(buffer) == 1)?;
        fill(Arc::get_mut(&mut self.0[free])?);
        Some(&self.0[free])
    }
}

/// The newest of something large, for readers that want only that.
pub struct Latest<T> {
    slot: Arc<ArcSwapOption<T>>,
    readers: Vec<Waker>,
}

impl<T> Default for Latest<T> {
    fn default() -> Self {
        Self { slot: Arc::default(), readers: Vec::new() }
    }
}

impl<T> Latest<T> {
    /// A reader that gives a waker is woken by each new one. Readers let go of one before they take the next.
    pub fn subscribe(&mut self, reader: Option<&Waker>) -> Arc<ArcSwapOption<T>> {
        self.readers.push(reader.cloned().unwrap_or_default());
        Arc::clone(&self.slot)
    }

    /// The writing end, to be taken once all readers have subscribed.
    pub fn publisher(&mut self, make: impl Fn() -> T) -> Publisher<T> {
        Publisher { pool: Pool::new(self.readers.len() + 2, make), latest: std::mem::take(self) }
    }
}

pub struct Publisher<T> {
    latest: Latest<T>,
    pool: Pool<T>,
}

impl<T> Publisher<T> {
    pub fn publish(&mut self, fill: impl FnOnce(&mut T)) {
        if let Some(filled) = self.pool.fill(fill) {
            self.latest.slot.store(Some(Arc::clone(filled)));
            self.latest.readers.iter().for_each(Waker::wake);
        }
    }
}
