"""Boosted trees on features against a small network on patches, as judges of the same proposals.

python benchmarks/judges.py --data FOLDER

It needs scikit-learn and PyTorch. Each half of the real patients is judged by models that learnt
from the other half and from the simulations.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from sklearn.metrics import average_precision_score
from torch import nn

from napari_stmorph.findings.places import places_of
from napari_stmorph.teaching.boosting import boosted
from napari_stmorph.teaching.examples import Examples
from napari_stmorph.teaching.lessons import SIMULATED, surveyed

ROUNDS, STEPS, BATCH, REACH = 2, 1200, 64, 8


def patches(found):
    """`(n, 10, 17, 17)` round each proposal's peak, at its scale: as symmetric as the features."""
    places = places_of(found.pair, found.frame, found.scales[0])
    for proposals, _, _ in found.described:
        scale, shape = proposals.scale, (1, 1, *proposals.scale.mean.shape)[-3:]
        peaks = np.unravel_index(proposals.peaks, shape)
        offsets = np.ogrid[-1:2, -REACH : REACH + 1, -REACH : REACH + 1]
        index = [at[:, None, None, None] + by for at, by in zip(peaks, offsets, strict=True)]
        nodes = np.ravel_multi_index(np.broadcast_arrays(*index), shape, mode="clip")
        signs = proposals.signs[:, None, None, None]
        organ = scale.lattice.read(places["organ"])
        channels = [
            2 * np.tanh(scale.mean.take(nodes) - 1),
            signs * np.arcsinh((scale.change / scale.noise).take(nodes)),
            signs * np.arcsinh(5 * scale.change.take(nodes[:, 1:2])),
            signs * np.arcsinh(5 * scale.swelling.take(nodes[:, 1:2])),
            organ.take(nodes[:, 1:2]),
            np.full(nodes[:, 1:2].shape, proposals.level / 2 - proposals.by_flow * 2),
        ]
        yield np.concatenate(channels, axis=1).astype(np.float16)


def network(images, examples):
    """Trained on real and false proposals in equal numbers, turned and flipped at random."""
    torch.manual_seed(0)
    random, layers = np.random.default_rng(0), []
    for inputs, outputs, stride in (10, 16, 1), (16, 32, 2), (32, 32, 2), (32, 48, 2):
        layers += [nn.Conv2d(inputs, outputs, 3, stride, 1), nn.BatchNorm2d(outputs), nn.ReLU()]
    model = nn.Sequential(*layers, nn.Flatten(), nn.Dropout(0.2), nn.Linear(48 * 9, 1))
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 5e-3, total_steps=STEPS)
    totals = np.bincount(examples.real, examples.weights)
    odds = examples.weights / totals[examples.real.astype(int)] / 2
    for rows in random.choice(len(odds), (STEPS, BATCH), p=odds):
        batch = np.rot90(images[rows][..., :: random.choice([-1, 1])], random.integers(4), (2, 3))
        answers = model(torch.from_numpy(batch.astype(np.float32, order="C")))[:, 0]
        truth = torch.from_numpy(examples.real[rows]).float()
        optimiser.zero_grad()
        nn.functional.binary_cross_entropy_with_logits(answers, truth).backward()
        optimiser.step()
        schedule.step()
    return model.eval()


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--data", type=Path, required=True, help="as docs/benchmarks.md lays out")
    parts, images = [], []
    for examples, found in surveyed(parser.parse_args().data, ROUNDS):
        parts.append(examples[examples.weights > 0])
        images.append(np.concatenate(list(patches(found)))[examples.weights > 0])
    examples, images = Examples.joined(parts), np.concatenate(images)
    patients = [name for name in dict.fromkeys(examples.patients) if name != SIMULATED]
    print("Average precision on each patient, left out")
    for half in patients[::2], patients[1::2]:
        taught = ~np.isin(examples.patients, half)
        trees, model = boosted(examples[taught], "trees"), network(images[taught], examples[taught])
        for patient in half:
            own = examples[rows := examples.patients == patient]
            with torch.no_grad():
                batches = torch.from_numpy(images[rows]).split(512)
                by_network = torch.cat([model(batch.float()) for batch in batches])[:, 0].numpy()
            scores = [
                average_precision_score(own.real, answers, sample_weight=own.weights)
                for answers in (trees.log_odds(own.features, own.support), by_network)
            ]
            print(f"{patient:14} trees {scores[0]:.2f}  network {scores[1]:.2f}", flush=True)


if __name__ == "__main__":
    main()
