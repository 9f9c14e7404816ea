"""The quantile functions that have no closed form, with which the kernels invert uniforms."""

from __future__ import annotations

import math

from distsim.models.kernels.jit import compiled

_SMALLEST_TAIL = 2.0**-54  # half the step between uniforms, so that 0 has a finite quantile
_NEARLY_NORMAL_SHAPE = 1e4  # of a gamma, beyond which Wilson and Hilferty's guess is good enough


@compiled
def normal_quantile(probability: float) -> float:
    """Return the standard normal quantile.

    Abramowitz and Stegun's 26.2.23 gives a first guess, and two of Halley's steps refine it.
    """
    tail = max(min(probability, 1.0 - probability), _SMALLEST_TAIL)
    root = math.sqrt(-2.0 * math.log(tail))
    numerator = 2.515517 + root * (0.802853 + root * 0.010328)
    denominator = 1.0 + root * (1.432788 + root * (0.189269 + root * 0.001308))
    distance = root - numerator / denominator  # from the mean
    for _ in range(2):
        excess = 0.5 * math.erfc(distance * 0.5**0.5) - tail
        newton_step = excess * math.exp(0.5 * distance * distance) * math.tau**0.5
        distance += newton_step / (1.0 - 0.5 * distance * newton_step)
    return distance if probability > 0.5 else -distance


@compiled
def erlang_quantile(probability: float, phases: float, log_factorial: float) -> float:
    """Return the quantile of a sum of `phases` unit exponentials, by Halley's method.

    `log_factorial` is ln((phases − 1)!).
    """
    if probability == 0.0:
        return 0.0

    # The first guess is Wilson and Hilferty's, or near zero the first term of the series.
    normal = normal_quantile(probability)
    cube_root = 1.0 - 1.0 / (9.0 * phases) + normal / (3.0 * math.sqrt(phases))
    wilson_hilferty = phases * cube_root * cube_root * cube_root
    near_zero = math.exp((math.log(probability * phases) + log_factorial) / phases)
    quantile = max(wilson_hilferty, near_zero)

    for _ in range(30):
        density = math.exp((phases - 1.0) * math.log(quantile) - quantile - log_factorial)

        # Sum the smaller tail over the density, as a series of positive terms.
        is_lower_tail = probability < 0.5
        term = quantile / phases if is_lower_tail else 1.0
        tail = term
        index = 1.0
        while term > 1e-17 * tail:
            if is_lower_tail:
                term *= quantile / (phases + index)
            else:
                term *= (phases - index) / quantile
            tail += term
            index += 1.0

        if is_lower_tail:
            newton_step = tail - probability / density
        else:
            newton_step = (1.0 - probability) / density - tail
        log_density_slope = (phases - 1.0) / quantile - 1.0
        step = newton_step / (1.0 - min(0.5, 0.5 * newton_step * log_density_slope))
        quantile = max(quantile - step, 0.5 * quantile)
        if abs(step) < 1e-6 * quantile / math.sqrt(phases):  # Halley's method cubes the error
            break
    return quantile


@compiled
def hyperexponential_quantile(probability: float, fast_share: float) -> float:
    """Return the quantile of a mixture of two exponentials that each make up half of the mean, 1.

    The faster one is chosen with probability `fast_share`. The logarithm of the survival function
    is convex, so Newton's steps from zero rise steadily to the answer.
    """
    log_survival = math.log(1.0 - probability)
    slow_share = 1.0 - fast_share
    quantile = 0.0
    for _ in range(100):
        fast = fast_share * math.exp(-2.0 * fast_share * quantile)
        slow = slow_share * math.exp(-2.0 * slow_share * quantile)
        survival = fast + slow
        density = 2.0 * (fast_share * fast + slow_share * slow)
        step = (math.log(survival) - log_survival) * survival / density
        quantile += step
        if step <= 1e-9 * quantile:
            break
    return max(quantile, 0.0)


@compiled
def gamma_quantile(probability: float, shape: float) -> float:
    """Return the quantile of a gamma distribution of any shape, with a scale of 1.

    The logarithm of the distribution function is concave in that of the quantile, so Newton's
    method finds it from any start. It is good to six digits, and the last billionth is cut off.
    """
    probability = min(max(probability, _SMALLEST_TAIL), 1.0 - 1e-9)
    cube_root = 1.0 - 1.0 / (9.0 * shape) + normal_quantile(probability) / (3.0 * math.sqrt(shape))
    if shape > _NEARLY_NORMAL_SHAPE:
        return shape * cube_root**3

    log_probability = math.log(probability)
    log_factorial = math.lgamma(shape + 1.0)
    log_quantile = (log_probability + log_factorial) / shape  # by the first term of the series
    if cube_root > 0.0 and shape >= 1.0:
        log_quantile = max(log_quantile, math.log(shape * cube_root**3))
    for _ in range(100):
        quantile = math.exp(log_quantile)
        term = 1.0
        series = 1.0
        divisor = shape
        while term > 1e-17 * series:
            divisor += 1.0
            term *= quantile / divisor
            series += term
        log_below = shape * log_quantile - quantile - log_factorial + math.log(series)
        step = (log_probability - log_below) * series / shape
        log_quantile += step
        if abs(step) < 1e-8:
            break
    return math.exp(log_quantile)
