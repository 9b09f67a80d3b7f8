// The stratified single-term estimator in plain C++, for benchmarks/kernel.py.
// Arguments: model, seed, then n·P(R ≥ level) for each level. Prints estimate, steps and seconds.
#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <random>
#include <string>
#include <vector>

static std::mt19937_64 engine;
static std::normal_distribution<double> normal;
static const double discount = std::exp(-0.05);

// A NaN from a negative root pays nothing, as in the paper.
static double call(double x, double strike) { return discount * std::max(0.0, x - strike); }
static double variance_step(double v, double h, double w) {
    return v + 5 * (0.04 - v) * h + 0.25 * std::sqrt(v) * w + 0.015625 * (w * w - h);
}

struct Gbm {
    static constexpr bool heston = false;
    double x = 1;
    void step(double, double h, double w, double) { x *= 1 + 0.05 * h + 0.2 * w + 0.02 * (w * w - h); }
    double pay() const { return call(x, 1); }
};
struct ModifiedGbm {
    static constexpr bool heston = false;
    double x = 1;
    void step(double t, double h, double w, double) { x *= 1 + t * t * h + 0.1 * w + 0.005 * (w * w - h); }
    double pay() const { return x; }
};
struct Cir {
    static constexpr bool heston = false;
    double v = 0.04;
    void step(double, double h, double w, double) { v = variance_step(v, h, w); }
    double pay() const { return call(v, 0.03); }
};
struct Heston {
    static constexpr bool heston = true;
    double s = 1, v = 0.04;
    void step(double, double h, double w, double other) {
        double b = -0.5 * w + std::sqrt(0.75) * other;
        s *= 1 + 0.05 * h + std::sqrt(v) * w + 0.5 * v * (w * w - h) + 0.0625 * (w * b + 0.5 * h);
        v = variance_step(v, h, b);
    }
    double pay() const { return call(s, 1); }
};

template <class Model>
double sum_of_differences(int level, long count) {
    double h = std::ldexp(1.0, -level), root = std::sqrt(h), sum = 0;
    auto first = [&] { return root * normal(engine); };
    auto second = [&] { return Model::heston ? root * normal(engine) : 0.0; };
    for (long j = 0; j < count; j++) {
        Model fine, twin, coarse;
        if (level == 0) {
            double w = first();
            fine.step(0, 1, w, second());
            sum += fine.pay();
            continue;
        }
        for (long k = 0; k < 1L << level; k += 2) {
            double a = first(), a2 = second(), b = first(), b2 = second();
            fine.step(k * h, h, a, a2);
            fine.step((k + 1) * h, h, b, b2);
            coarse.step(k * h, 2 * h, a + b, a2 + b2);
            if (Model::heston) {
                twin.step(0, h, b, b2);
                twin.step(0, h, a, a2);
            }
        }
        sum += (Model::heston ? (fine.pay() + twin.pay()) / 2 : fine.pay()) - coarse.pay();
    }
    return sum;
}

template <class Model>
void run(const std::vector<double>& means) {
    auto start = std::chrono::steady_clock::now();
    // As in umlmc, only a stratum that a mean count cuts needs its uniform.
    std::vector<long> tail;
    double stratum = -1, u = 0, estimate = 0, steps = 0;
    for (double mean : means) {
        if (std::floor(mean) != stratum) u = std::uniform_real_distribution<double>()(engine);
        stratum = std::floor(mean);
        tail.push_back(long(stratum) + (u < mean - stratum));
    }
    for (size_t level = 0; tail.at(level) > 0; level++) {
        long count = tail[level] - tail.at(level + 1);
        estimate += sum_of_differences<Model>(level, count) / (means[level] - means[level + 1]);
        steps += count * (level ? std::ldexp(Model::heston ? 2.5 : 1.5, level) : 1);
    }
    std::chrono::duration<double> took = std::chrono::steady_clock::now() - start;
    std::printf("%.12g %.12g %.6g\n", estimate, steps, took.count());
}

int main(int argc, char** argv) {
    std::string model = argv[1];
    engine.seed(std::atol(argv[2]));
    std::vector<double> means;
    for (int i = 3; i < argc; i++) means.push_back(std::atof(argv[i]));
    if (model == "gbm") run<Gbm>(means);
    else if (model == "cir") run<Cir>(means);
    else if (model == "heston") run<Heston>(means);
    else run<ModifiedGbm>(means);
}
