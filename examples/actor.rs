//! An actor that owns its state and answers through oneshot replies: `cargo run --example actor`.
//!
//! Written for tokio's mpsc, it differs in the import, and in `mpsc::channel(32)` for
//! `bounded(32)`.

use std::collections::HashMap;

use anyhow::Context;
use dittoq::{Receiver, Sender, bounded};
use tokio::sync::oneshot;
use tokio::task::JoinSet;

/// A reply's sender cannot be cloned, so these need an exact channel.
#[derive(Debug)]
enum Message {
    Count {
        word: String,
    },
    Ask {
        word: String,
        reply: oneshot::Sender<u64>,
    },
}

/// Runs until the last handle is dropped.
async fn count_words(mut messages: Receiver<Message>) {
    let mut counts = HashMap::new();
    while let Some(message) = messages.recv().await {
        match message {
            Message::Count { word } => *counts.entry(word).or_default() += 1,
            // Whoever asked may have stopped waiting, which is no concern of the actor's.
            Message::Ask { word, reply } => _ = reply.send(counts.get(&word).copied().unwrap_or(0)),
        }
    }
}

#[derive(Clone)]
struct WordCounter(Sender<Message>);

impl WordCounter {
    fn start() -> Self {
        let (tx, rx) = bounded(32);
        tokio::spawn(count_words(rx));
        Self(tx)
    }

    async fn count(self, line: &str) -> anyhow::Result<()> {
        for word in line.split_whitespace().map(str::to_owned) {
            self.0.send(Message::Count { word }).await?;
        }
        Ok(())
    }

    async fn ask(&self, word: &str) -> anyhow::Result<u64> {
        let (word, (reply, answer)) = (word.to_owned(), oneshot::channel());
        self.0.send(Message::Ask { word, reply }).await?;
        answer.await.context("the actor has stopped")
    }
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let counter = WordCounter::start();
    let lines = ["one task in", "one task out", "no task lost"];
    let readers = JoinSet::from_iter(lines.map(|line| counter.clone().count(line)));
    for outcome in readers.join_all().await {
        outcome?;
    }
    for word in ["task", "one", "twice"] {
        println!("{word}: {}", counter.ask(word).await?);
    }
    Ok(())
}
