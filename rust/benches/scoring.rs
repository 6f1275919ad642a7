//! Top-10 lists, and each kernel's sifting loop alone, beside their limit: a multiply-add for each
//! column of each pair of rows.

mod limits;

use std::hint::black_box;

use gmpl_core::Context;
use gmpl_core::base::random::{self, Purpose};
use gmpl_core::base::{Method, ObjectiveName, Preset, Recipe, RunRecord, Scale, Settings, Side};
use gmpl_core::ids::{Id, IdType};
use gmpl_core::kernel::{Kernel, LEAD, PANEL, row_width};
use gmpl_core::model::{Best, Header, Model, ModelWriter, Queries, Request, UnseenRow};
use limits::{best_seconds, multiply_adds_per_second, print_row};
use rand::RngExt;

const USERS: usize = 512;
const ITEMS: usize = 50_000;

fn random_model(rank: usize, cx: &Context) -> gmpl_core::Result<Model> {
    let scale = Scale { offset: 3.0, unit: 1.0, min: 1.0, max: 5.0, mean: 3.0, logistic: false };
    let settings = Settings::new(ObjectiveName::Squared, Preset::Default, Method::Gmpso);
    let recipe = Recipe::new(ObjectiveName::Squared, rank, settings);
    let mut writer = ModelWriter::new(Header::new(scale, true, RunRecord::new(recipe)), cx)?;
    let mut generator = random::stream(0, Purpose::Start, 0);
    for (side, count) in Side::BOTH.into_iter().zip([USERS, ITEMS]) {
        writer.ids(side, IdType::Int64, (0..count as i64).map(Id::Int))?;
        let (mut rows, mut row) = (writer.rows(side, UnseenRow::Zeros)?, vec![0.0; row_width(rank)]);
        for _ in 0..count {
            row[..LEAD + rank].fill_with(|| generator.random::<f32>() - 0.5);
            row[side.constant_column()] = 1.0;
            rows.push(&row)?;
        }
        rows.finish()?;
    }
    writer.finish()
}

fn limit(kernel: Kernel, rank: usize) -> f64 {
    multiply_adds_per_second(kernel) / (LEAD + rank) as f64
}

fn top_ten(rank: usize) {
    let cx = Context::unlimited(1);
    let model = random_model(rank, &cx).unwrap();
    for (users, runs) in [(1, 1000), (USERS, 30)] {
        let request = Request {
            side: Side::Users,
            queries: Queries::Rows(0..users),
            n: 10,
            best: Best::Highest,
            among: None,
            skip_listed: true,
            skip: &[],
            judged_by: None,
            recent: None,
            candidates: None,
            explain: false,
        };
        let seconds = best_seconds(runs, || drop(black_box(model.recommend(&request, &cx).unwrap())));
        let title = format!("Top 10 of {ITEMS} at rank {rank}, {users} at a time");
        print_row(&title, (users * ITEMS) as f64 / seconds, limit(Kernel::chosen(), rank));
    }
}

fn sift(rank: usize) {
    let (width, count) = (row_width(rank), 512);
    let (panel, rows, mut hits) = (vec![[0.5; PANEL]; LEAD + rank], vec![0.25; count * width], Vec::new());
    for kernel in Kernel::available() {
        let seconds =
            best_seconds(1000, || kernel.sift(&panel, &[99.0; PANEL], (black_box(&rows), width), &mut hits));
        let title = format!("Sifting at rank {rank}, {}", kernel.name());
        print_row(&title, (count * PANEL) as f64 / seconds, limit(kernel, rank));
    }
}

fn main() {
    println!("\nMillions of scores a second on one thread, in the best run.\n");
    println!("| Work | Speed | Its limit | Share |\n|---|--:|--:|--:|");
    for rank in [20, 64] {
        top_ten(rank);
        sift(rank);
    }
}
