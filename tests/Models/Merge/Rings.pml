/* How the receiver reads its rings. Release 0.1.0 does this the same way, except where OLD_RECEIVER says otherwise. */

byte offerHead, seenOfferTail;          /* Inbox */
bool isBacklogNext;
byte laneHead[2], seenPeerTail[2];      /* LaneRing */

#define HeadOffer offerMessage[offerHead % SLOTS]
#define FrontOf(lane) record[FirstOf(lane) + laneHead[lane]]
#define HasFront(lane) (laneHead[lane] != seenPeerTail[lane])

#define RING_LOCALS byte tail, seen, again; bool isUndecided, hasMoved

inline AdvanceOfferHead()
{
    offerHead++; hasMoved = true;
    Step(); OfferHead = offerHead
}

/* Inbox.FindOpenOffer */
inline FindOpenOffer(found)
{
    found = false;
    do
    ::  if
        ::  offerHead == seenOfferTail ->
#if defined(OLD_RECEIVER)
            Step(); seenOfferTail = OfferTail;
#elif defined(TAIL_READ_BEFORE_BACKLOG)
            Step(); seenOfferTail = OfferTail;
            Step(); isBacklogNext = Backlog;
#else
            Step(); isBacklogNext = Backlog;
            Step(); seenOfferTail = OfferTail;
#endif
            if
            :: offerHead == seenOfferTail -> break
            :: else
            fi
        ::  else
        fi;
        Step();
        if
        :: offerState[offerHead % SLOTS] == OPEN -> found = true; break
        :: else -> AdvanceOfferHead()
        fi
    od
}

/* Inbox.TryTakeOffer. The broker leaves a slot alone until the head has passed it, but for its state. */
inline TryTakeOffer()
{
    Step();
    if
    ::  offerState[offerHead % SLOTS] == OPEN ->
        offerState[offerHead % SLOTS] = TAKEN;
        Receive(HeadOffer);
        AdvanceOfferHead();
        result = TAKEN
    ::  else
    fi
}

/* The rest of LaneRing.TryRefresh, once it has read `tail`. */
inline See(lane)
{
#ifdef CLOSING
    if
    ::  lane == 0 ->
        Step();
        if
        ::  LaneState == OPEN
        ::  else ->
            /* Lane.FindClosed. The final tail does not change once the lane is closed. */
            Step();
            isUndecided = LaneState != CLOSED && tail != laneHead[0];
            tail = (LaneState == CLOSED -> FinalTail : laneHead[0])
        fi
    ::  else
    fi;
#endif
    seenPeerTail[lane] = tail; tail = 0
}

/* LaneRing.FindFront */
inline FindFront(lane)
{
    if
    :: !HasFront(lane) -> Step(); tail = Tail[lane]; See(lane)
    :: else
    fi
}

/* LaneLeases.CopyOut and LaneRing.Consume */
inline Consume(lane)
{
    Receive(FrontOf(lane));
    FrontOf(lane) = 0;
    laneHead[lane]++;
    result = TAKEN
}

/* Inbox.Exit, with ReportProgress and ChannelMemory.ClaimDoorbell */
inline ExitInbox()
{
    if
    ::  hasMoved ->
        hasMoved = false;
        Step();
        if
        ::  wantsProgress ->
            Step();
            if
            :: wantsProgress -> wantsProgress = false; Step(); isBrokerRung = true
            :: else
            fi
        ::  else
        fi
    ::  else
    fi
}

/* Inbox.TakeFetched */
inline TakeFetched()
{
    isFetchComplete = false;
    if
    :: fetched != NONE -> Receive(fetched); result = TAKEN
    :: else
    fi;
    fetched = 0
}
