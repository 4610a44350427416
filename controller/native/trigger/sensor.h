/* The sensor side's state. Only trigger/ sees it. */
#ifndef ETMPC_TRIGGER_SENSOR_H
#define ETMPC_TRIGGER_SENSOR_H

#include "trigger/estimating.h"

struct EtmpcSensor {
    EtmpcSensorOptions options;
    EtmpcSensorStatus status;
    Pool pool;
    Loop loop;
    Live live;
    Actuator actuator;
    double *y, *u; /* at the last sample */

    /* The samples. */
    int64_t t, gap;            /* of the last; and the longest time between two, of late */
    int64_t applied, followed; /* the input has been read up to the first, and up to the second with no gap */
    int64_t *times;            /* a ring of the latest */
    int most_times, timed;

    /* The account. */
    int64_t counted_from, doubted_until;
    int64_t vague; /* the last sample at which the estimate's error may have been more than plans allow for */
    bool is_vague, is_mismatched, lacks_room, is_left_out;

    /* The peers. */
    int64_t heard; /* from the monitor */
    bool is_cut_off, is_alone;
    int64_t asked, sent; /* the last request's time, or -1; and when it last went */
    Packer request;
};

/* Whether a monitor judges the samples. If not, and the mode is etc, they are judged here. */
static inline bool sensor_is_monitored(const EtmpcSensor *sensor)
{
    return sensor->loop.is_etc && sensor->options.uses_monitor && sensor->status.answered[ETMPC_MONITOR];
}

/* account.c. The first two come before a sample's time is taken, in this order, and the third after. */
void account_time(EtmpcSensor *sensor, int64_t t);
void account_until(EtmpcSensor *sensor, int64_t t);
void account_sample(EtmpcSensor *sensor);
void account_admit(EtmpcSensor *sensor, Plan *plan);
void account_acknowledge(Plan *plan, int64_t t);
void account_vague(EtmpcSensor *sensor, int64_t t);

/* asking.c: what goes out. */
void asking_sample(EtmpcSensor *sensor);

/* estimating.c: from the readings at t, sets the measurement. */
void estimating_measure(EtmpcSensor *sensor, int64_t t, const double *readings, bool is_input_known);

#endif
