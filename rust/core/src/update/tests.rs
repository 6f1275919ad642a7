use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float32Array, RecordBatch};
use serde_json::{from_value, json};

use super::*;
use crate::ids::Ids;
use crate::store::Builder;

const MODELS: [&str; 7] = [
    "1a6eb5c/model",
    "1a6eb5c/paper",
    "8bac54b/absolute",
    "8bac54b/features",
    "8bac54b/logistic",
    RANKING,
    "8bac54b/refined",
];
const RANKING: &str = "8bac54b/ranking";
const ENTRIES: [(u32, f32); 3] = [(4, 1.0), (0, 0.0), (2, 1.0)];

fn fixture(name: &str) -> Model {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/released");
    Model::load(&folder.join(format!("{name}.gmpl"))).unwrap()
}

/// [`ENTRIES`], as those of one id of `side`.
fn entries_of(model: &Model, side: Side, id: Id, cx: &Context) -> View {
    let others = &model.tables[side.other() as usize].ids;
    let mut ids = [
        Ids::collect(ENTRIES.iter().map(|_| id)).to_array(),
        Ids::collect(ENTRIES.iter().map(|&(row, _)| others.get(row as usize))).to_array(),
    ];
    ids.rotate_left(side as usize);
    let ([users, items], [user_type, item_type]) = (ids, model.header.id_types);
    let values: ArrayRef = Arc::new(Float32Array::from_iter_values(ENTRIES.map(|(_, value)| value)));
    let options = json!({"name": "new", "encoding": "arrow", "duplicates": "last", "timed": false});
    let mut builder = Builder::new(from_value(options).unwrap(), cx).unwrap();
    let batch = RecordBatch::try_from_iter([("user", users), ("item", items), ("value", values)]);
    builder.push(&batch.unwrap(), cx).unwrap();
    let closing = json!({"user_type": user_type, "item_type": item_type, "timed": false, "origin": {}});
    View::whole(builder.finish(from_value(closing).unwrap(), cx).unwrap())
}

fn row_of(model: &Model, side: Side, row: u32) -> &[f32] {
    &model.tables[side as usize].rows[row as usize * model.width()..][..model.width()]
}

#[test]
fn a_row_solved_from_the_model_alone_is_that_of_folding_in() {
    let cx = &Context::unlimited(1);
    for (name, side) in MODELS.into_iter().flat_map(|name| Side::BOTH.map(|side| (name, side))) {
        let model = fixture(name);
        let view = entries_of(&model, side, Id::Int(987_654), cx);
        let folded = model.add(Some(&view), [None, None], Addition::FoldIn, cx).unwrap();
        let unseen = model.tables[side as usize].unseen();
        let alone = model.new_rows(side, cx).unwrap().solve(unseen, &ENTRIES).unwrap().unwrap();
        assert_ne!(alone, row_of(&model, side, unseen));
        for (alone, folded) in alone.iter().zip(row_of(&folded, side, unseen)) {
            assert!((alone - folded).abs() < 1e-4, "{name}, {side:?}: {alone} against {folded}");
        }
    }
}

#[test]
fn a_known_row_moves_towards_its_new_entries_and_stays_without_any() {
    let cx = &Context::unlimited(1);
    for name in MODELS {
        let model = fixture(name);
        let (old, mut rows) = (row_of(&model, Side::Users, 0), model.new_rows(Side::Users, cx).unwrap());
        assert_eq!(rows.solve(0, &[(model.tables[1].unseen(), 1.0)]).unwrap().unwrap(), old);
        let score = |user: &[f32], item| dot(user, row_of(&model, Side::Items, item));
        let items = 0..model.tables[1].unseen();
        let worst = items.min_by(|&a, &b| score(old, a).total_cmp(&score(old, b))).unwrap();
        let moved = rows.solve(0, &[(worst, model.header.scale.max.min(10.0))]).unwrap().unwrap();
        assert!(score(&moved, worst) > score(old, worst), "{name}");
    }
}

#[test]
fn adding_entries_keeps_a_section_that_it_does_not_know() {
    let (cx, model) = (&Context::unlimited(1), fixture(RANKING));
    let mut writer = ModelWriter::amending(&model, model.header.clone(), cx).unwrap();
    writer.section("items.later", &[7_u32, 8]).unwrap();
    let model = writer.finish().unwrap();
    let view = entries_of(&model, Side::Users, Id::Int(987_654), cx);
    for addition in [Addition::FoldIn, Addition::Update] {
        let added = model.add(Some(&view), [None, None], addition, cx).unwrap();
        assert_eq!(added.container.section::<u32>("items.later", None).unwrap(), [7, 8]);
    }
}
