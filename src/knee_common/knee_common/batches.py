"""Joining what has queued up."""

from __future__ import annotations

from collections.abc import Sequence

from knee_common.samples import Batch, ImuBlock, Sensor


def join_batches(batches: Sequence[Batch]) -> Batch:
    """Consecutive batches as one."""
    if len(batches) == 1:
        return batches[0]
    blocks: dict[Sensor, list[ImuBlock]] = {}
    for batch in batches:
        for sensor, block in batch.items():
            blocks.setdefault(sensor, []).append(block)
    return {sensor: ImuBlock.join(parts) for sensor, parts in blocks.items()}


def count_samples(batch: Batch) -> int:
    """The samples of all sensors together."""
    count = 0
    for block in batch.values():
        count += len(block.t_ns)
    return count
