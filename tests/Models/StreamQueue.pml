/*
 * The queue of a link, and the buffers of its arena. A publisher loans, writes and publishes samples. An honest subscriber takes
 * them, holds up to HELD at once, and releases them in any order. A full queue drops its oldest sample, unless one of these says
 * otherwise:
 *
 *   DROP_NEWEST   The new sample is left out.
 *   HOLD_BACK     The publisher waits. StreamWakeUp.pml has how it sleeps.
 *
 * Checked: a held sample is the one that its entry named, and stays so; samples come in order; the arena always has a free
 * buffer; the subscriber is never taken for corrupt; and in the end each sample was taken or counted as lost, and each buffer is
 * free.
 */

#include "Shared/Basics.pml"

#ifndef SAMPLES
#define SAMPLES 5
#endif
#ifndef DEPTH
#define DEPTH 1
#endif
#define HELD 2

/* LinkHeader.CapacityFor, without the rounding up, and StreamShape.BufferCount for one subscriber and one loan. */
#ifdef RING_IS_AS_LONG_AS_QUEUE
#define CAPACITY DEPTH
#else
#define CAPACITY (DEPTH + 1)
#endif
#ifdef ARENA_LACKS_A_BUFFER
#define BUFFERS (DEPTH + HELD)
#else
#define BUFFERS (DEPTH + HELD + 1)
#endif

byte Head, Skipped, Held[HELD];                             /* LinkHeader. Taking a sample does not read Tail. */
byte Stamp[CAPACITY], Number[CAPACITY], Buffer[CAPACITY];   /* LinkEntry */
byte content[BUFFERS];                                      /* The arena: the number of the sample in each buffer. */

byte users[BUFFERS];                                        /* BufferTable */
byte head, tail, queued[CAPACITY];                          /* QueueWriter */
byte keptStamp[BUFFERS];                                    /* QueueWriter._held, by buffer */

byte heldNumber[HELD], heldBuffer[HELD];                    /* SubscriberPort._held */
byte taken;                                                 /* QueueReader */
bool hasPublishedAll, hasReadAll;

hidden byte heldSampleIsIntact, orderHolds, aBufferIsFree, honestQueueIsSound, lossesAreCounted, allBuffersReturn;

#define Lost (Skipped + Head - taken)   /* QueueReader.Lost */
#define IsFull (tail - head >= DEPTH)
#define IsHeld(stamp) (stamps[0] == (stamp) || stamps[1] == (stamp))
#define IsIntact(slot) (heldNumber[slot] == 0 || content[heldBuffer[slot]] == heldNumber[slot])

inline ReadHeld()
{
    Step(); stamps[0] = Held[0];
    Step(); stamps[1] = Held[1]
}

/* QueueWriter.Collect */
inline Collect()
{
#ifdef HELD_READ_BEFORE_HEAD
    ReadHeld();
    Step(); seenHead = Head;
#else
    Step(); seenHead = Head;
    ReadHeld();
#endif
    Check(honestQueueIsSound, seenHead >= head && seenHead <= tail);
    do
    :: head < seenHead -> keptStamp[queued[head % CAPACITY]] = head + 1; queued[head % CAPACITY] = 0; head++
    :: else -> break
    od;
    for (i : 0 .. BUFFERS - 1) {
        if
        :: keptStamp[i] != 0 && !IsHeld(keptStamp[i]) -> keptStamp[i] = 0; users[i]--
        :: else
        fi
    }
    i = 0; seenHead = 0; stamps[0] = 0; stamps[1] = 0
}

/* QueueWriter.TryDropOldest */
inline TryDropOldest()
{
    Step();
    if
#ifdef DROP_WITHOUT_COMPARING
    ::  true ->
#else
    ::  Head == head ->
#endif
        Head = head + 1;
        users[queued[head % CAPACITY]]--; queued[head % CAPACITY] = 0; head++
    ::  else ->
#ifndef LOST_RACE_IS_NOT_COLLECTED
        Collect();
#endif
        Check(honestQueueIsSound, tail - head <= DEPTH)
    fi
}

inline WriteEntry()
{
    users[loan]++; queued[tail % CAPACITY] = loan;
#ifdef STAMP_IS_WRITTEN_FIRST
    Step(); Stamp[tail % CAPACITY] = tail + 1;
#endif
    Step(); Number[tail % CAPACITY] = number;
    Step(); Buffer[tail % CAPACITY] = loan;
    Step(); Stamp[tail % CAPACITY] = tail + 1;
    tail++
}

/* QueueWriter.Append */
inline Append()
{
    if
    :: IsFull -> Collect()
    :: else
    fi;
    if
    ::  IsFull ->
#if defined(DROP_NEWEST) || defined(HOLD_BACK)
#ifndef SKIP_IS_NOT_COUNTED
        Step(); Skipped++
#else
        skip
#endif
#else
        WriteEntry(); TryDropOldest()
#endif
    ::  else -> WriteEntry()
    fi
}

active proctype Publisher()
{
    byte number, loan, seenHead, stamps[HELD], i;
    atomic {
        for (number : 1 .. SAMPLES) {
            /* Fanout.TakeBuffer. Which free buffer it takes does not matter. */
            Collect();
            do
            :: loan < BUFFERS && users[loan] != 0 -> loan++
            :: else -> break
            od;
            Check(aBufferIsFree, loan < BUFFERS);
            users[loan] = 1;
            Step(); content[loan] = number;
            Check(heldSampleIsIntact, IsIntact(0) && IsIntact(1));
#ifdef HOLD_BACK
            /* Fanout.FindFullLink, after the wait for QueueWriter.MayHaveRoom */
            do
            :: IsFull -> Head != head; Collect()
            :: else -> break
            od;
#endif
            /* Fanout.Publish, without history */
            Append();
            users[loan]--; loan = 0
        }
        hasPublishedAll = true;

        hasReadAll;
        Check(lossesAreCounted, Lost == SAMPLES - taken);
#ifdef HOLD_BACK
        Check(lossesAreCounted, taken == SAMPLES);
#endif
        Collect();
        for (i : 0 .. BUFFERS - 1) {
            Check(allBuffersReturn, users[i] == 0)
        }
    }
}

#define HasSample (Stamp[Head % CAPACITY] > Head)

/* One attempt of QueueReader.TryTake */
inline TryTake(slot)
{
    Step(); position = Head;
    Step();
    if
    ::  Stamp[position % CAPACITY] > position ->
#ifndef ENTRY_IS_COPIED_LATE
        Step(); number = Number[position % CAPACITY];
        Step(); buffer = Buffer[position % CAPACITY];
#endif
#ifndef HELD_IS_WRITTEN_LATE
        Step(); Held[slot] = position + 1;
#endif
        Step();
        if
        ::  Head == position ->
            Head++;
#ifdef HELD_IS_WRITTEN_LATE
            Step(); Held[slot] = position + 1;
#endif
#ifdef ENTRY_IS_COPIED_LATE
            Step(); number = Number[position % CAPACITY]; buffer = Buffer[position % CAPACITY];
#endif
            heldNumber[slot] = number; heldBuffer[slot] = buffer; taken++;
            Check(orderHolds, number > last);
            Check(heldSampleIsIntact, IsIntact(slot));
            last = number
        ::  else -> Step(); Held[slot] = 0
        fi
    ::  else
    fi;
    position = 0; number = 0; buffer = 0
}

/* QueueReader.Release */
inline Release(slot)
{
    Step(); Held[slot] = 0; heldNumber[slot] = 0; heldBuffer[slot] = 0
}

active proctype Subscriber()
{
    byte position, number, buffer, last;
    atomic {
        do
        :: heldNumber[0] == 0 -> TryTake(0)
        :: heldNumber[0] != 0 && heldNumber[1] == 0 -> TryTake(1)
        :: heldNumber[0] != 0 -> Release(0)
        :: heldNumber[1] != 0 -> Release(1)
        :: hasPublishedAll && !HasSample && heldNumber[0] == 0 && heldNumber[1] == 0 -> break
        od;
        hasReadAll = true
    }
}
