"""A Phase 1 step of the paper's network and loss on convection, in plain batched PyTorch."""

import json
import math
import time

import torch
from torch import nn

WIDTH, LAYERS, MEMBERS = 50, 3, 11
INTERIOR, INITIAL, BOUNDARY = 1000, 256, 100


class HyperLowRank(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        sizes = (1, WIDTH, WIDTH)
        self.embedding = nn.Sequential(
            *(m for n in sizes for m in (nn.Linear(n, WIDTH), nn.Tanh()))
        )
        self.heads = nn.ModuleList(nn.Linear(WIDTH, WIDTH) for _ in range(LAYERS))
        self.first, self.last = nn.Linear(2, WIDTH), nn.Linear(WIDTH, 1)
        self.bases = nn.Parameter(torch.rand(LAYERS, 2, WIDTH, WIDTH) / WIDTH)
        self.biases = nn.Parameter(torch.zeros(LAYERS, WIDTH))

    def kernels(self, mu: torch.Tensor) -> list[torch.Tensor]:
        """Multiplied out once for each μ, as lrpinn does."""
        embedding = self.embedding(mu)
        return [
            (right * head(embedding).relu()[:, None]) @ left.T
            for head, (left, right) in zip(self.heads, self.bases, strict=True)
        ]

    def forward(self, kernels: list[torch.Tensor], points: torch.Tensor) -> torch.Tensor:
        hidden = self.first(points).tanh()
        for kernel, bias in zip(kernels, self.biases, strict=True):
            hidden = torch.baddbmm(bias, hidden, kernel).tanh()
        return self.last(hidden)[..., 0]


def measure() -> dict[str, float]:
    torch.manual_seed(0)
    network, beta = HyperLowRank(), torch.linspace(30, 40, MEMBERS)[:, None]
    optimizer = torch.optim.Adam(network.parameters(), 2.5e-4)
    box = torch.tensor([2 * math.pi, 1.0])
    interior = (torch.rand(MEMBERS, INTERIOR, 2) * box).requires_grad_()
    initial = torch.rand(MEMBERS, INITIAL, 2) * box * torch.tensor([1, 0])
    lower = torch.rand(MEMBERS, BOUNDARY, 2) * torch.tensor([0, 1])
    edges = torch.cat([initial, lower, lower + box * torch.tensor([1, 0])], dim=1)

    def step() -> None:
        optimizer.zero_grad()
        kernels = network.kernels(beta)
        (slopes,) = torch.autograd.grad(
            network(kernels, interior).sum(), interior, create_graph=True
        )
        start, left, right = network(kernels, edges).split([INITIAL, BOUNDARY, BOUNDARY], dim=1)
        residuals = (
            slopes[..., 1] + beta * slopes[..., 0],
            start - 1 - initial[..., 0].sin(),
            left - right,
        )
        defect = (network.bases.mT @ network.bases - torch.eye(WIDTH)).square().sum()
        loss = sum(residual.square().mean() for residual in residuals) + defect
        loss.backward(inputs=list(network.parameters()))
        optimizer.step()

    def seconds_for(steps: int) -> float:
        started = time.perf_counter()
        for _ in range(steps):
            step()
        return (time.perf_counter() - started) / steps

    return {"seconds": min(seconds_for(100) for _ in range(3))}


if __name__ == "__main__":
    print(json.dumps(measure()))
