"""Simulated shoppers over a year, with rules planted among everything that fools a naive baseline.

Activity is very uneven, the most popular products are the dearest, each shopper buys a few favourites again and again,
and some products are launched during the year. Apart from what is planted, no purchase depends on another.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa

DAYS = 365


class Shop(NamedTuple):
    shoppers: int = 3000
    products: int = 600
    # The number of visits is log-normal, with this median and this spread.
    visits: float = 12
    unevenness: float = 1.0
    basket: float = 3
    favourites: int = 5
    # Each shopper's share of purchases that are favourites is drawn from this range.
    loyalty: tuple[float, float] = (0.1, 0.6)
    launched_share: float = 0.15
    # The numbers of planted rules of two and of three items, and of pairs that go together in either order.
    pairs: int = 0
    triples: int = 0
    companions: int = 0
    # This share of the shoppers is given each planted antecedent. Of all who hold it, `confidence` get the consequent.
    reach: float = 0.04
    confidence: float = 0.5


class Simulation(NamedTuple):
    table: pa.Table
    # Each rule is its items in order, and the last is its consequent.
    planted: list[tuple[int, ...]]
    companions: list[tuple[int, ...]]


def simulate(shop: Shop, seed: int) -> Simulation:
    rng = np.random.default_rng(seed)
    popularity = 1 / (np.arange(shop.products) + 3.0)
    popularity /= popularity.sum()
    prices = np.round(rng.lognormal(1, 0.5, shop.products) * np.where(np.arange(shop.products) < 15, 6, 1), 2)
    launches = np.where(rng.random(shop.products) < shop.launched_share, rng.integers(30, 330, shop.products), 0)
    visits = np.clip(rng.lognormal(np.log(shop.visits), shop.unevenness, shop.shoppers).astype(int), 1, DAYS)
    days = [np.sort(rng.choice(DAYS, count, replace=False)) for count in visits]
    sizes = 1 + rng.poisson(np.repeat((shop.basket - 1) * rng.lognormal(0, 0.4, shop.shoppers), visits))
    who, when = np.repeat(np.repeat(np.arange(shop.shoppers), visits), sizes), np.repeat(np.concatenate(days), sizes)
    favourites = rng.choice(shop.products, (shop.shoppers, shop.favourites), p=popularity)
    is_favourite = rng.random(len(who)) < rng.uniform(*shop.loyalty, shop.shoppers)[who]
    what = np.where(
        is_favourite,
        favourites[who, rng.integers(shop.favourites, size=len(who))],
        rng.choice(shop.products, len(who), p=popularity),
    )
    rows = np.column_stack([who, when, what])[when >= launches[what]]

    ordinary = iter(rng.permutation(np.flatnonzero((launches == 0) & (np.arange(shop.products) >= shop.products // 6))))
    lengths = [2] * shop.pairs + [3] * shop.triples + [2] * shop.companions
    patterns = [tuple(int(next(ordinary)) for _ in range(length)) for length in lengths]
    planted, companions = patterns[: shop.pairs + shop.triples], patterns[shop.pairs + shop.triples :]
    for pattern in patterns:
        given, added = pattern[:-1] if pattern in planted else pattern, []
        for shopper in rng.choice(np.flatnonzero(visits > 2), int(shop.reach * shop.shoppers), replace=False):
            chosen = rng.choice(days[shopper], len(given), replace=False)
            added += zip([shopper] * len(given), sorted(chosen) if pattern in planted else chosen, given, strict=True)
        rows = np.concatenate([rows, added])
        if pattern in planted:
            rows = np.concatenate([rows, _consequents(rows, pattern, days, shop.confidence, rng)])
    table = pa.table([*rows.T, prices[rows[:, 2]]], ["sequence", "order", "item", "utility"])
    return Simulation(table, planted, companions)


def _consequents(rows, rule, days, confidence, rng):
    """Some of the shoppers who hold the antecedent buy the consequent in one of their next three visits."""
    completed = np.full(len(days), -1)
    for item in rule[:-1]:
        who, when, _ = rows[rows[:, 2] == item].T
        is_later, completed = when > completed[who], np.full(len(days), DAYS)
        np.minimum.at(completed, who[is_later], when[is_later])
    added = [
        (shopper, rng.choice(later[:3]), rule[-1])
        for shopper in np.flatnonzero(completed < DAYS)
        if len(later := days[shopper][days[shopper] > completed[shopper]]) and rng.random() < confidence
    ]
    return np.array(added, np.int64).reshape(-1, 3)
