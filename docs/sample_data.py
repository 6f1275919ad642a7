"""Writes the made-up files that the examples use: python docs/sample_data.py FOLDER."""

import argparse
import zipfile
from pathlib import Path

import gmpl
import numpy as np
import polars as pl

GENRES = np.array(["Action", "Comedy", "Drama", "Horror", "Romance"])
USERS = np.array(["ann", "bo", *(f"u{number}" for number in range(2, 300))])
FILMS = np.array([f"m{number}" for number in range(125)])
# Nobody has seen the films beyond these.
RELEASED = 120


def films_and_people(generator):
    """Both sides' features, and how much each user likes each film, which depends on them."""
    has_genre = generator.random((len(FILMS), len(GENRES))).argsort(axis=1) < 1
    has_genre |= generator.random(has_genre.shape) < 0.15
    years = generator.integers(1970, 2025, len(FILMS))
    ages = generator.integers(18, 70, len(USERS))
    films = {
        "item": FILMS,
        "title": [f"Film {number}" for number in range(len(FILMS))],
        "genres": ["|".join(GENRES[row]) for row in has_genre],
        "year": years,
    }
    people = {"user": USERS, "age": ages, "plan": generator.choice(["free", "paid"], len(USERS))}
    tastes = generator.normal(0, 0.7, (len(USERS), len(GENRES)))
    tastes[:, :3] += np.outer((ages - 44) / 15, [-0.7, 0, 0.7])
    quality = (1997 - years) / 50 + generator.normal(0, 0.2, len(FILMS))
    liking = tastes @ has_genre.T + quality
    return pl.DataFrame(films), pl.DataFrame(people), liking[:, :RELEASED]


def highest(scores, count):
    """The rows and the columns of each row's highest scores."""
    return np.arange(len(scores)).repeat(count), np.argsort(-scores)[:, :count].ravel()


def write_ratings(folder, liking, generator):
    users, films = highest(generator.random(liking.shape), 30)
    stars = 3.3 + liking[users, films] + generator.normal(0, 0.5, len(users))
    columns = {
        "user": USERS[users],
        "item": FILMS[films],
        "rating": stars.round().clip(1, 5).astype(int),
        "timestamp": generator.integers(1_600_000_000, 1_700_000_000, len(users)),
    }
    ratings = pl.DataFrame(columns)[generator.permutation(len(users))]
    ratings.write_csv(folder / "ratings.csv")
    ratings.write_parquet(folder / "ratings.parquet")
    parts = {"train": ratings[:7000], "validation": ratings[7000:8000], "test": ratings[8000:]}
    for name, part in parts.items():
        part.write_csv(folder / f"{name}.csv")
    parts["test"].select("user", "item").write_csv(folder / "pairs.csv")
    # As LIBMF has them.
    numbered = pl.DataFrame([users, films, columns["rating"]], orient="col")
    for name, part in (("train", numbered[::2]), ("test", numbered[1::2])):
        part.write_csv(folder / f"{name}.txt", separator=" ", include_header=False)


def write_clicks(folder, liking, generator):
    users, films = highest(2 * liking + generator.gumbel(size=liking.shape), 20)
    pl.DataFrame({"user": USERS[users], "item": FILMS[films]}).write_csv(folder / "clicks.csv")


def write_orders(folder, liking, generator):
    """A year of 20 orders for each user. People follow their taste, sequels, a fad and habit."""
    users, items = liking.shape
    days = np.sort(generator.integers(366, size=(users, 20)), axis=1)
    orders = highest(2 * liking + generator.gumbel(size=liking.shape), 20)[1].reshape(days.shape)
    orders = generator.permuted(orders, axis=1)
    for turn in range(1, days.shape[1]):
        sequel = (orders[:, turn - 1] + 1) % items
        fad = days[:, turn] // 80 * 5 + generator.integers(5, size=users)
        habit = orders[:, generator.integers(turn)]
        reason = generator.choice(4, users, p=[0.4, 0.2, 0.2, 0.2])
        orders[:, turn] = np.choose(reason, [orders[:, turn], sequel, fad, habit])
    log = {
        "user": USERS.repeat(days.shape[1]),
        "item": FILMS[orders.ravel()],
        "time": np.datetime64("2024-01-01") + days.ravel(),
    }
    pl.DataFrame(log).sort("time", maintain_order=True).write_csv(folder / "orders.csv")


def write_answers(folder, generator):
    """Whether each of 300 students answered 30 of 60 questions rightly."""
    odds = np.exp(generator.normal(0.5, 1.2, (len(USERS), 1)) - generator.normal(0, 1.2, 60))
    students, questions = highest(generator.random(odds.shape), 30)
    is_right = generator.random(odds.shape) < odds / (1 + odds)
    answers = {
        "user": USERS[students],
        "item": [f"q{number}" for number in questions],
        "correct": is_right[students, questions].astype(int),
    }
    pl.DataFrame(answers).write_csv(folder / "answers.csv")


def write_times(folder, generator):
    """Seconds from 100 clients to 60 services. A few calls hang."""
    seconds = np.outer(*(generator.lognormal(0, 0.4, size) for size in (100, 60)))
    seconds *= generator.lognormal(0, 0.1, seconds.shape)
    seconds += (generator.random(seconds.shape) < 0.03) * generator.exponential(4, seconds.shape)
    seconds[generator.random(seconds.shape) < 0.4] = np.nan
    services = [f"s{number}" for number in range(60)]
    table = pl.DataFrame(seconds.round(3), schema=services, nan_to_null=True)
    table.insert_column(0, pl.Series("client", [f"c{number}" for number in range(100)]))
    table.write_csv(folder / "times.tsv", separator="\t")


def write_calls(folder, generator):
    """A log of 8,000 timed calls in two weeks, in which many pairs occur again."""
    clients, services, minutes = (generator.integers(size, size=8000) for size in (100, 60, 20160))
    slowness = np.outer(*(generator.lognormal(0, 0.4, size) for size in (100, 60)))
    calls = {
        "client": [f"c{number}" for number in clients],
        "service": [f"s{number}" for number in services],
        "time": np.datetime64("2024-03-01", "ms") + minutes * np.timedelta64(1, "m"),
        "seconds": (slowness[clients, services] * generator.lognormal(0, 0.1, 8000)).round(3),
    }
    table = pl.DataFrame(calls).sort("time", maintain_order=True)
    table.write_csv(folder / "calls.csv", datetime_format="%Y-%m-%d %H:%M:%S")


def write_hours(folder, generator):
    """Response times at each hour of the day, of which half were measured, and some of the gaps."""
    clients, services, hours = np.indices((40, 30, 24)).reshape(3, -1)
    slowness = np.outer(*(generator.lognormal(0, 0.3, size) for size in (40, 30)))
    busiest = generator.uniform(0, 24, 30)
    load = 1 + 0.6 * np.cos((hours - busiest[services]) * np.pi / 12)
    seconds = slowness[clients, services] * load * generator.lognormal(0, 0.05, len(hours))
    ids = {
        "client": [f"c{number}" for number in clients],
        "service": [f"s{number}" for number in services],
        "hour": hours,
    }
    table = pl.DataFrame({**ids, "seconds": seconds.round(3)})
    is_measured = generator.random(len(table)) < 0.5
    table.filter(is_measured).write_csv(folder / "hours.csv")
    table.filter(~is_measured).drop("seconds").head(3).write_csv(folder / "hours-wanted.csv")


def write_jokes(folder, generator):
    """No header. Each row has a count, and then ratings in which 99 means unknown."""
    jokes = generator.uniform(-10, 10, (40, 60)).round(2)
    jokes[generator.random(jokes.shape) < 0.5] = 99
    table = pl.DataFrame(jokes).insert_column(0, pl.Series("count", (jokes != 99).sum(axis=1)))
    with zipfile.ZipFile(folder / "jokes.zip", "w") as archive:
        archive.writestr("jokes.csv", table.write_csv(include_header=False))


def write_all(folder):
    generator = np.random.default_rng(0)
    films, people, liking = films_and_people(generator)
    films.write_csv(folder / "films.csv")
    people.write_csv(folder / "people.csv")
    write_ratings(folder, liking, generator)
    write_clicks(folder, liking, generator)
    write_answers(folder, generator)
    write_times(folder, generator)
    write_jokes(folder, generator)
    write_orders(folder, liking, generator)
    write_calls(folder, generator)
    write_hours(folder, generator)
    gmpl.fit(folder / "train.csv").save(folder / "ratings.gmpl")
    gmpl.fit(folder / "clicks.csv").save(folder / "clicks.gmpl")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a new or empty folder")
    folder = parser.parse_args().folder
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        parser.error(f"{folder} is in use; name a new or empty folder")
    folder.mkdir(parents=True, exist_ok=True)
    write_all(folder)
    print(f"wrote the sample files to {folder}")
