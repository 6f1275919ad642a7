//! Top-10 lists on one thread, in scores per second, and the sifting loop of each kernel alone.

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use gmpl_core::Context;
use gmpl_core::base::random::{self, Purpose};
use gmpl_core::base::{Method, ObjectiveName, Preset, Recipe, RunRecord, Scale, Settings, Side};
use gmpl_core::ids::{Id, IdType};
use gmpl_core::kernel::{Kernel, LEAD, PANEL, row_width};
use gmpl_core::model::{Best, Header, Model, ModelWriter, Queries, Request, UnseenRow};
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

fn top_ten(criterion: &mut Criterion) {
    let (cx, mut group) = (Context::unlimited(1), criterion.benchmark_group("top-10"));
    for rank in [20, 64] {
        let model = random_model(rank, &cx).unwrap();
        for users in [1, USERS] {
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
            group.throughput(Throughput::Elements((users * ITEMS) as u64));
            group.bench_function(
                BenchmarkId::new(format!("rank {rank}"), format!("{users} users")),
                |bencher| {
                    bencher.iter(|| model.recommend(&request, &cx).unwrap());
                },
            );
        }
    }
}

fn sift(criterion: &mut Criterion) {
    let (width, count, mut group) = (row_width(20), 512, criterion.benchmark_group("sift"));
    let (panel, rows, mut hits) = (vec![[0.5; PANEL]; LEAD + 20], vec![0.25; count * width], Vec::new());
    group.throughput(Throughput::Elements((count * PANEL) as u64));
    for kernel in Kernel::available() {
        group.bench_function(kernel.name(), |bencher| {
            bencher
                .iter(|| kernel.sift(&panel, &[9.0; PANEL], (std::hint::black_box(&rows), width), &mut hits));
        });
    }
}

criterion_group!(benches, top_ten, sift);
criterion_main!(benches);
