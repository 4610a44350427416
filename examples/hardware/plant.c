/* A cart for the example `wall`. To drive a machine, replace read_sensors and drive. */
#define _POSIX_C_SOURCE 200809L

#include <getopt.h>
#include <inttypes.h>
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "client.h"

enum { STATES = 2, INPUTS = 1 };
enum { SLICES = 10 }; /* the input changes this many times in a sample */

enum { MOST_CHANGES = 16 };

typedef struct {
    double at, value;
    char name[64];
} Change;

static Change changes[MOST_CHANGES];
static int change_count;

static const double WIND = 0.015; /* m/s², toward the wall; bounds.disturbance is 0.02 */
static double position, speed, furthest;
static volatile sig_atomic_t stopping;

static void read_sensors(double *y)
{
    y[0] = round(position / 2e-4) * 2e-4; /* an encoder's steps; bounds.noise is 5e-4 */
    y[1] = round(speed / 2e-4) * 2e-4;
}

static void drive(const double *u, double seconds)
{
    position += (speed + (u[0] + WIND) * seconds / 2) * seconds;
    speed += (u[0] + WIND) * seconds;
    furthest = fmax(furthest, position);
}

static int64_t clock_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * INT64_C(1000000000) + now.tv_nsec;
}

static void sleep_until(int64_t deadline)
{
    const int64_t left = deadline - clock_ns();
    if (left > 0)
        nanosleep(&(struct timespec){left / 1000000000, left % 1000000000}, NULL);
}

static void stop(int number) { stopping = number; }

/* SECONDS:NAME=VALUE */
static bool add_change(const char *text)
{
    if (change_count == MOST_CHANGES)
        return false;
    Change *change = &changes[change_count++];
    return sscanf(text, "%lf:%63[^=]=%lf", &change->at, change->name, &change->value) == 3;
}

static void make_changes(Client *client, int64_t t)
{
    for (Change *change = changes; change < changes + change_count; change++) {
        if (t < change->at * 1e9)
            continue;
        if (!client_set(client, change->name, change->value))
            fprintf(stderr, "plant: %s=%g is refused. Give a parameter's name and a finite number.\n", change->name,
                    change->value);
        change->at = INFINITY;
    }
}

static void run(Client *client, double duration)
{
    const int64_t period = client_sample_period(client), origin = clock_ns();
    for (int64_t t = 0; t < duration * 1e9 && !stopping; t += period) {
        double y[STATES], u[INPUTS];
        read_sensors(y);
        make_changes(client, t);
        client_step(client, t, y);
        for (int k = 0; k < SLICES; k++) {
            const int64_t from = t + period * k / SLICES, to = t + period * (k + 1) / SLICES;
            client_input(client, (from + to) / 2, u);
            drive(u, (to - from) / 1e9);
            sleep_until(origin + to);
        }
    }
}

int main(int argc, char **argv)
{
    const struct option flags[] = {{"controller", 1, NULL, 'c'}, {"monitor", 1, NULL, 'm'}, {"keys", 1, NULL, 'k'},
                                   {"duration", 1, NULL, 'd'},   {"set", 1, NULL, 's'},     {NULL, 0, NULL, 0}};
    ClientOptions options = {.controller = "tcp://127.0.0.1:5570",
                             .monitor = "tcp://127.0.0.1:5571",
                             .states = STATES,
                             .inputs = INPUTS,
                             .timeout_s = 60};
    double duration = 8;
    int flag;
    while ((flag = getopt_long(argc, argv, "", flags, NULL)) != -1 && flag != '?') {
        if (flag == 's' && !add_change(optarg))
            break;
        options.controller = flag == 'c' ? optarg : options.controller;
        options.monitor = flag == 'm' ? optarg : options.monitor;
        options.keys = flag == 'k' ? optarg : options.keys;
        duration = flag == 'd' ? atof(optarg) : duration;
    }
    if (flag != -1 || optind < argc || !(duration > 0)) {
        fprintf(stderr,
                "usage: %s [--controller ADDRESS] [--monitor ADDRESS] [--keys FOLDER] [--duration SECONDS] "
                "[--set SECONDS:NAME=VALUE]...\n",
                argv[0]);
        return 2;
    }
    Client *client = client_open(&options);
    if (!client)
        return 1;
    signal(SIGINT, stop);
    signal(SIGTERM, stop);
    run(client, duration);
    const ClientCounts counts = client_close(client);
    printf("position %.4f\nfurthest %.4f\nuncertified_s %g\n", position, furthest, counts.uncertified / 1e9);
    printf("samples %" PRId64 "\nplans %" PRId64 "\nlate_plans %" PRId64 "\ndropped %" PRId64 "\n", counts.samples,
           counts.plans, counts.late_plans, counts.dropped);
    return 0;
}
