//! The demo: the office's scans, their map, and pictures of how it grew.

use super::office::{Noise, Office};
use super::picture::{Ink, Picture};
use crate::evaluation::report::{Figure, Page};
use crate::export::picture::Palette;
use crate::mapping::{BackendKind, Layer, Mapper, PosedScan, Settings};

/// The scans after which the conflict layer is pictured.
const MOMENTS: [usize; 3] = [60, 400, Office::SCANS];

/// The scans in the pictures of belief and ignorance, which are most telling early on.
const EARLY: usize = 3;

pub(crate) struct Demo {
    pub scans: Vec<PosedScan>,
    pub mapper: Mapper,
    /// The opening of the report.
    pub page: Page,
}

impl Demo {
    pub fn run(settings: &Settings, seed: u64) -> anyhow::Result<Self> {
        let mut office = Office::new(seed, Noise::LOW);
        let frames: Vec<_> = office.by_ref().collect();
        let rect = office.extent(settings.lattice())?;
        let mut mapper = Mapper::new(settings.clone())?;
        let mut dempster =
            Mapper::with_backends(settings.clone(), &[BackendKind::Dempster.into()])?;
        let (mut moments, mut layers) = (Vec::new(), Vec::new());
        for (count, frame) in (1..).zip(&frames) {
            mapper.insert(&frame.scan)?;
            if count <= EARLY {
                dempster.insert(&frame.scan)?;
            }
            if MOMENTS.contains(&count) {
                let caption = format!("After {:.0} s", frame.seconds);
                moments.push(frame.picture(mapper.view(), rect).figure(&caption));
            }
        }
        for layer in [Layer::Belief, Layer::Plausibility, Layer::Ignorance] {
            let values = dempster.view().render(layer, rect);
            let caption = format!("The {} layer", layer.name());
            let figure = Figure::map(&caption, &values, rect.width(), &Palette::of(layer));
            layers.push(figure.with_key(Palette::UNKNOWN, "never observed"));
        }

        let subtitle = format!(
            "A simulated office: {} scans in {:.0} s, among {} people who walk about.",
            frames.len(),
            frames[frames.len() - 1].seconds,
            frames[0].people.len()
        );
        let mut page = Page::new("occfuse demo", &subtitle);
        let route = frames.iter().map(|frame| frame.scan.pose.position());
        let truth = Picture::of_world(&office.world).dots(route, Ink::Blue, "the robot's round");
        let map = |layer| Picture::of_map(mapper.view(), layer, rect);
        page.heading("The office and its map").figures([
            truth.figure("The true office"),
            map(Layer::Probability).figure(&format!("Probability, by {}", mapper.view().name())),
            map(Layer::Map).figure("The three-valued map for Nav2"),
        ]);
        if settings.conflict {
            page.heading("People light up").figures(moments).note(
                "The conflict layer shows where recent scans contradict the map. Whoever steps on \
                 floor that is known to be free leaves a fading trail; walls do not. Click a \
                 picture to enlarge it.",
            );
        }
        page.heading("What the robot knows").figures(layers).note(&format!(
            "Dempster's rule after the first {EARLY} scans. Belief is the evidence for an obstacle, \
             plausibility is all that does not speak against one, and ignorance is the gap between \
             them: it is widest where few beams have been."
        ));
        Ok(Self {
            scans: frames.into_iter().map(|frame| frame.scan).collect(),
            mapper,
            page,
        })
    }
}
