"""The making of a simulation's frames."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d, zoom

from sd_plugin.optics import imaging, turbulence
from sd_plugin.optics.imaging import PASSBAND
from sd_plugin.simulate.atmosphere import View, expose
from sd_plugin.simulate.layers import expose_through_layers
from sd_plugin.simulate.scenes import SCENES
from sd_plugin.simulate.setup import LEVEL, Setup
from sd_plugin.simulate.simulated import Simulated
from sd_plugin.support.arrays import Array, each_frame, empty_cube, map_frames

_READ_NOISE = 0.2  # of the noise at that level, where that is photon noise
_LEAST_SAMPLES = 128  # across the pupil
_GUST = 0.07  # seconds


class Simulation(Setup):
    """A `Setup` that can be run."""

    def run(self) -> Simulated:
        """Make the frames."""
        if imaging.is_aliased(self.cutoff()):
            return self._binned(math.ceil(2 * self.cutoff()))
        size, crop = self._canvas()
        painter = np.random.default_rng([self.seed if self.scene_seed is None else self.scene_seed, 0])

        def paint(scene: str | Array) -> Array:
            if isinstance(scene, str):
                return np.asarray(LEVEL * SCENES[scene](size, self.pixel, painter))
            margins = [(each.start, size - each.stop) for each in crop]
            return np.asarray(np.pad(scene.astype(float), margins, mode="symmetric"))

        scene = paint(self.scene)
        static, own_camera = self.aberrations()
        views = [View(scene, self.cutoff(), tuple(static))]
        if self.defocus:
            views.append(View(scene, self.cutoff(), tuple(static + own_camera)))
        wide = len(views)
        for own, wavelength in self.linked:
            seen = static * self.wavelength / wavelength
            views.append(View(paint(own) if own else scene, self.cutoff(wavelength), tuple(seen)))
        linked = slice(wide, len(views))
        states = self.line.states(scene, self.pixel, self.wavelength, self.frames, painter) if self.line else []
        views += [View(state.scene, self.cutoff(), tuple(static), state.instants) for state in states]
        if event := self.brightening:
            last = max(self.frames - 1, 1)
            views = [replace(view, change=lambda n: LEVEL * event.image(size, self.pixel, n / last)) for view in views]

        noises = [self.wide_noise] * wide + [1.0] * len(self.linked)
        noises += [1.0 if self.photon_noise else np.sqrt(state.scene.mean() / scene.mean()) for state in states]
        r0 = np.linspace(*self.r0, self.frames)
        cubes, wavefronts = self._record(views, noises, r0, crop)
        truths = [self._truth(view)[crop] for view in views]
        scanned = zip(states, truths[linked.stop :], cubes[linked.stop :], strict=True)
        return Simulated(
            setup=self,
            focus=cubes[0],
            defocused=cubes[1] if self.defocus else None,
            truth=truths[0],
            r0=r0,
            wavefronts=wavefronts,
            linked=cubes[linked],
            linked_truths=truths[linked],
            states=[(state._replace(scene=truth), cube) for state, truth, cube in scanned],
        )

    def _binned(self, factor: int) -> Simulated:
        """Coarse pixels add up the light that finer ones would get. The truth is the scene at their middles."""
        air = self.atmosphere
        fine = replace(
            self,
            scene=self.scene
            if isinstance(self.scene, str)
            else zoom(self.scene, factor, float, grid_mode=True, mode="reflect"),
            shape=(factor * self.shape[0], factor * self.shape[1]),
            margin=factor * self.margin,
            pixel=self.pixel / factor,
            noise=factor * self.noise,
            atmosphere=replace(air, motion=factor * air.motion, warp=factor * air.warp),
        ).run()
        rows, columns = (side // factor for side in fine.truth.shape)

        def binned(cube: Array) -> Array:
            return map_frames(
                cube, lambda _, each: each.reshape(rows, factor, -1, factor).mean((1, 3)), (rows, columns)
            )

        def sampled(truth: Array) -> Array:
            return np.asarray(scipy.fft.idctn(scipy.fft.dctn(truth)[:rows, :columns]) / factor**2)

        return replace(
            fine,
            setup=self,
            focus=binned(fine.focus),
            defocused=None if fine.defocused is None else binned(fine.defocused),
            truth=sampled(fine.truth),
            linked=list(map(binned, fine.linked)),
            linked_truths=list(map(sampled, fine.linked_truths)),
            states=[(state._replace(scene=sampled(state.scene)), binned(cube)) for state, cube in fine.states],
        )

    def _canvas(self) -> tuple[int, tuple[slice, ...]]:
        """The side of the periodic scene, and the part of it that the cameras see."""
        shape = self.shape if isinstance(self.scene, str) else self.scene.shape
        margin = self.margin and self.margin + int(3 * self.atmosphere.motion)
        size = scipy.fft.next_fast_len(int(max(max(shape) + 2 * margin, _LEAST_SAMPLES / self.cutoff())), real=True)
        return size, tuple(slice((size - side) // 2, (size - side) // 2 + side) for side in shape)

    def _record(
        self, views: list[View], noises: list[float], r0: Array, crop: tuple[slice, ...]
    ) -> tuple[list[Array], Array]:
        """Each view's frames, with this factor on its noise, and the true wavefronts."""
        rng = np.random.default_rng([self.seed, 1])
        shape = views[0].scene[crop].shape
        level = views[0].scene.mean()
        cubes = [empty_cube((len(view.frames or r0), *shape)) for view in views]
        targets = [each_frame(cube) for cube in cubes]
        passed = self.stop.transmission(shape) if self.stop else 1
        stray = self.stop.surround * LEVEL * (1 - passed) if self.stop else 0
        wavefronts = []
        variance_scales = turbulence.variance_scale(r0, self.diameter, self.wavelength)
        for instant, (frames, true) in enumerate(self._expose(views, variance_scales, rng)):
            wavefronts.append(true)
            exposed = [n for n, view in enumerate(views) if view.sees(instant)]
            for frame, n in zip(frames, exposed, strict=True):
                light = frame[crop] * passed + stray
                scale = LEVEL * np.sqrt(np.maximum(light, 0) / LEVEL + _READ_NOISE**2) if self.photon_noise else level
                next(targets[n])[:] = light + noises[n] * self.noise * scale * rng.standard_normal(shape, np.float32)
        return cubes, np.array(wavefronts)

    def _truth(self, view: View) -> Array:
        """The view's mean scene within the passband."""
        scene = view.scene
        if view.change:
            scene = np.mean([view.scene_at(instant) for instant in view.frames or range(self.frames)], axis=0)
        passed = imaging.radial_frequency(scene.shape) < PASSBAND * view.cutoff
        return np.asarray(scipy.fft.irfft2(scipy.fft.rfft2(scene) * passed, scene.shape))

    def _expose(
        self, views: list[View], variance_scales: Array, rng: np.random.Generator
    ) -> Iterator[tuple[list[Array], Array]]:
        air = self.atmosphere
        if air.flicker:
            gusts = gaussian_filter1d(rng.standard_normal(self.frames + 50), _GUST / self.cadence, mode="wrap")
            factors = np.exp(5 / 3 * air.flicker * gusts / gusts.std())[: self.frames]
            variance_scales = variance_scales * factors / factors.mean()
        if not air.wind:
            return expose(air, views, variance_scales, rng)
        lengths = {"diameter": self.diameter, "pixel": self.pixel, "cadence": self.cadence, "exposure": self.exposure}
        return expose_through_layers(air, views, variance_scales, rng, **lengths)
