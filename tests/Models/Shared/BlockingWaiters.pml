/*
 * Kdbus/Transport/BlockingWaiters.cs, and the kernel's futexes. The model that includes this defines IsMet, Arm and ReadReasons
 * for its conditions, and PeerTail. No futex returns early, since that could only hide a lost wake-up.
 */

/* Not a WakeReasons bit: it marks a thread that also sleeps on the tail of a lane. */
#define ON_TAIL 128

byte WakeSequence, FutexSleepers;   /* ChannelHeader */
byte sleepsFor[2];                  /* The kernel's wait queue, by thread: 0 for one that is awake. */

#define SLEEP_LOCALS byte sequence, reasons, reasonsNow, expectedTail; bool isMet, hasLane

inline FutexWake(bits)
{
    Step();
    sleepsFor[0] = ((sleepsFor[0] & (bits)) -> 0 : sleepsFor[0]);
    sleepsFor[1] = ((sleepsFor[1] & (bits)) -> 0 : sleepsFor[1])
}

/* Futex.WaitForAny, which has no bitset, if a lane was armed. Otherwise Futex.Wait. */
inline FutexWait(thread)
{
    Step();
    if
    :: WakeSequence == sequence && !hasLane -> sleepsFor[thread] = reasons
    :: WakeSequence == sequence && hasLane && PeerTail == expectedTail -> sleepsFor[thread] = ALL_REASONS | ON_TAIL
    :: else
    fi;
    Disarm();
    sleepsFor[thread] == 0
}

inline Disarm()
{
    sequence = 0; reasons = 0; reasonsNow = 0; expectedTail = 0; hasLane = false
}

/* Wait only tests the condition some more times before this. */
inline Sleep(thread, condition)
{
    do
    ::  IsMet(condition, isMet);
        if
        :: isMet -> break
        :: else
        fi;
#ifndef SEQUENCE_READ_LATE
        Step(); sequence = WakeSequence;
#endif
        ReadReasons(condition, reasons);
        Step(); FutexSleepers = FutexSleepers | reasons;
        Arm(condition);
        IsMet(condition, isMet);
        if
        :: isMet -> break
        :: else
        fi;
#ifdef SEQUENCE_READ_LATE
        Step(); sequence = WakeSequence;
#endif
#ifndef THREAD_KEEPS_OLD_REASONS
        ReadReasons(condition, reasonsNow);
#endif
        if
        :: (reasonsNow & ~reasons) != 0 -> Disarm()
        :: else -> reasonsNow = 0; FutexWait(thread)
        fi
    od;
    Disarm(); isMet = false
}

inline WakeAll()
{
    Step(); WakeSequence++;
    FutexWake(ALL_REASONS)
}
