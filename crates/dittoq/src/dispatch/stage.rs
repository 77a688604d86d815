//! A stage put together: its inlet, its handler and its outlet.

use std::future::pending;
use std::pin::pin;
use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::form::Form;
use super::hedge::Hedger;
use super::hub::Hub;
use super::inlet::Inlet;
use super::keys::Keys;
use super::ledger::Entry;
use super::lock;
use super::order::{Sequencer, Window};
use super::outlet::Outlet;
use super::remote::Away;
use super::station::{AnyChannel, Station};
use super::task::Task;
use super::wait::unless;
use super::worker::Worker;
use crate::Config;
use crate::channel::{BuildError, Receiver};
use crate::pipeline::Unfinished;
use crate::pipeline::transport::Transport;

/// A pipeline while it is being wired up, from its last stage to its first.
pub(crate) struct Plant {
    pub config: Config,
    pub hub: Arc<Hub>,
    pub window: Option<usize>,
    pub stages: Vec<Arc<dyn AnyStage>>,
}

/// What the supervisor does with a stage, whatever its types.
pub(crate) trait AnyStage: Send + Sync {
    fn station(&self) -> &Arc<Station>;

    /// Starts what runs beside the workers.
    fn start(self: Arc<Self>);

    /// Starts workers until there are as many as the settings ask for.
    fn staff(self: Arc<Self>);

    /// Empties the stage, once every worker has ended and every earlier stage was swept.
    fn sweep(&self) -> BoxFuture<'_, ()>;
}

pub(crate) struct Stage<F: Form> {
    pub(super) form: F,
    pub(super) station: Arc<Station>,
    pub(super) inlet: Arc<Inlet<F::In>>,
    pub(super) rx: Receiver<Task<F::In>>,
    pub(super) hedger: Hedger<F::In>,
    pub(super) sequencer: Sequencer<F::Out>,
    pub(super) outlet: Outlet<F::Out>,
    pub(super) away: Option<Away<F::In>>,
}

impl<F: Form> Stage<F> {
    /// Adds a stage ahead of `outlet`, and gives the way into it.
    pub fn wire(
        plant: &mut Plant,
        (index, name): (usize, Arc<str>),
        form: F,
        keys: Option<Box<dyn Keys<F::In>>>,
        transport: Option<Arc<dyn Transport<F::In>>>,
        outlet: Outlet<F::Out>,
    ) -> Result<Outlet<F::In>, BuildError> {
        let (tx, rx) = plant.config.local_channel(&*name).build()?;
        let settings = plant.config.settings(&name);
        let station_for = |channel: Box<dyn AnyChannel>| {
            let queue = Box::new(tx.clone());
            Station::new(name, index, &plant.hub, settings.clone(), channel, queue)
        };
        let (station, away) = match transport {
            None => (station_for(Box::new(tx.clone())), None),
            Some(transport) => {
                let away = Away::wire(transport, tx.clone(), &settings, station_for)?;
                (Arc::clone(&away.outbox.station), Some(away))
            }
        };
        let inlet = Arc::new(Inlet {
            station: Arc::clone(&station),
            tx,
            keys,
            window: plant.window.map(Window::new),
            unstored: None,
        });
        let stage = Self {
            form,
            station,
            inlet,
            rx,
            hedger: Hedger::new(),
            sequencer: Sequencer::new(),
            outlet,
            away,
        };
        let entrance = Arc::clone(stage.entrance());
        plant.stages.insert(0, Arc::new(stage));
        Ok(Outlet::Stage(entrance))
    }

    /// Passes outputs on as their turns come.
    ///
    /// While the stream of outputs is over its capacity, turns that were passed on do not end. The
    /// window then holds the stage back, and all that it has finished can be read.
    async fn keep_order(&self) {
        let (station, mut unended) = (&self.station, Vec::new());
        let mut is_overfull = false;
        loop {
            let room = pin!(async move {
                station.hub.nudge();
                match is_overfull {
                    true => self.outlet.room().await,
                    false => pending().await,
                }
            });
            let next = async { unless(pin!(self.sequencer.next()), room).await };
            match station.hub.stop.run_until_cancelled(next).await {
                None => return,
                Some(Err(())) => is_overfull = false,
                Some(Ok((turn, outputs))) => {
                    let count = outputs.len();
                    for output in outputs {
                        is_overfull |=
                            (self.outlet.send(output, station.hub.stop.cancelled())).await;
                    }
                    station.page().enter(Entry::Delivered, count);
                    unended.push(turn);
                }
            }
            if !is_overfull {
                unended.drain(..).for_each(|it| self.inlet.end_turn(it));
            }
        }
    }
}

impl<F: Form> AnyStage for Stage<F> {
    fn station(&self) -> &Arc<Station> {
        &self.station
    }

    fn start(self: Arc<Self>) {
        self.start_away();
        if self.inlet.window.is_some() {
            let stage = Arc::clone(&self);
            (self.station.hub.tracker).spawn(async move { stage.keep_order().await });
        }
    }

    fn staff(self: Arc<Self>) {
        let station = &self.station;
        let wanted = station.policy().settings.workers();
        while let Some(seat) = station.crew.hire(wanted) {
            (station.hub.tracker).spawn(Worker::live(Arc::clone(&self), seat));
        }
    }

    fn sweep(&self) -> BoxFuture<'_, ()> {
        Box::pin(self.with_outbox_swept(async {
            self.sequencer
                .drain()
                .for_each(|it| _ = self.outlet.force(it));
            if let Some(window) = &self.inlet.window {
                window.lift(|task| self.inlet.push(task));
            }
            let (station, mut rx) = (&self.station, self.rx.clone());
            // A task may be in the ledger and still on its way in, where its key may yet keep it out.
            let mut settled = pin!(station.hub.watch(|| station.pending() == 0));
            while let Ok(Some(mut task)) = unless(pin!(rx.recv()), settled.as_mut()).await {
                if task.is_on_server() {
                    task.give_back(station);
                    continue;
                }
                task.leave();
                station.page().enter(Entry::HandedBack, 1);
                station.hub.nudge();
                let unfinished = Unfinished::new(&station.name, task.id, task.value);
                lock(&station.hub.unfinished).push(unfinished);
            }
        }))
    }
}
