using System.Runtime.CompilerServices;
using Kdbus.Streams.Links;
using Kdbus.Transport;

namespace Kdbus.Streams.Ports;

/// <summary>
/// A slot for a loan or a received sample, at one of its uses. A struct that was copied can tell that it is stale.
/// </summary>
internal readonly record struct SlotTicket(int Slot, ulong Use);

/// <summary>A publisher: its loans, and the changes of its subscribers and its arena.</summary>
internal sealed class PublisherPort : Port
{
    private readonly StreamShape _shape;
    private readonly Fanout _fanout;
    private readonly OpenLoan[] _loans = new OpenLoan[StreamShape.Loans];
    private volatile OutgoingLink? _fullLink;
    private Arena? _unshared;
    private ulong _lastUse;

    // From the moment that the old links are dropped until the new ones are in place, a sample would reach nobody.
    private bool _isMoving;

    private PublisherPort(Channel channel, PortId id, string name, StreamShape shape, Arena arena)
        : base(channel, id, $"publish on stream {name}") => (_shape, _fanout) = (shape, new Fanout(arena, shape.History));

    public int SubscriberCount
    {
        get
        {
            for (bool isCurrent = TryCatchUp(); ; isCurrent = TryCatchUp())
            {
                lock (Lock)
                {
                    if (!_isMoving || !isCurrent)
                        return _fanout.Links.Count;
                }
            }
        }
    }

    protected override LinkWakeUps? AwaitedLink => _fullLink?.WakeUps;

    protected override long Wanted => _shape.ArenaSize;

    public static async ValueTask<PublisherPort> OpenAsync(Channel channel, string name, StreamShape shape, bool blocking)
    {
        string action = $"open stream {name}";
        StreamCommand command = StreamCommands.For(channel, name, action) with { Shape = shape };
        if (shape.ArenaSize > StreamShape.ArenaSizeLimit)
        {
            throw new BusException(
                action, Errno.ENOMEM, $"it needs {shape.ArenaSize} bytes, and the limit is {StreamShape.ArenaSizeLimit}");
        }
        Arena arena = Arena.Create(shape, action, out Descriptor memfd);
        using SafeFileHandle owned = memfd.ToHandle();
        try
        {
            (Outcome outcome, command) =
                await StreamCommands.RunAsync(channel, Operation.OpenStream, command, blocking, memfd).ConfigureAwait(false);
            if (outcome.Refusal != Refusal.None)
                throw StreamCommands.Failure(channel, action, outcome.Refusal, command.Limit, shape.ArenaSize);
        }
        catch
        {
            arena.Dispose();
            throw;
        }
        var port = new PublisherPort(channel, command.Port, name, shape, arena);
        port.StartFollowing();
        return port;
    }

    public override bool IsMet() => News.HasNews || _fullLink is not OutgoingLink link || link.Queue.MayHaveRoom;

    public SlotTicket Loan(int length)
    {
        if ((uint)length > (uint)_shape.MaxSampleSize)
            ThrowBadLength(length);
        bool isCurrent = TryCatchUp();
        lock (Lock)
        {
            ThrowIfEnded();
            int slot = 0;
            while (_loans[slot].Use != 0)
            {
                if (++slot == _loans.Length)
                    ThrowTooManyLoans();
            }

            // The news that a stopped broker owes may be that a reader of the arena has lost its right.
            Arena arena = isCurrent ? _fanout.Arena : _unshared ??= Arena.CreateUnshared(_shape, Action);
            int buffer = isCurrent ? _fanout.TakeBuffer() : arena.TakeBuffer();
            arena.Range.Share();
            _loans[slot] = new OpenLoan(++_lastUse, arena, buffer, arena.Slice(buffer, length));
            return new SlotTicket(slot, _lastUse);
        }
    }

    public Span<byte> BytesOf(SlotTicket ticket)
    {
        // A move hides the open loans from the readers of the old arena.
        TryCatchUp();
        Mapping bytes = LoanOf(ticket).Bytes;
        return bytes.Span(0, (int)bytes.Length);
    }

    public void Truncate(SlotTicket ticket, int length)
    {
        ref OpenLoan loan = ref LoanOf(ticket);
        ArgumentOutOfRangeException.ThrowIfNegative(length);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(length, loan.Bytes.Length);
        loan.Bytes = loan.Bytes.Slice(0, length);
    }

    /// <summary>Publishes a loan, unless a subscriber holds the publisher back, or a stopped broker owes news.</summary>
    public bool TryPublish(SlotTicket ticket)
    {
        while (TryCatchUp())
        {
            if (HandOver(ticket) is not Handover.Moving and Handover outcome)
                return outcome == Handover.Published;
        }
        return false;
    }

    public void Publish(SlotTicket ticket, CancellationToken cancellation)
    {
        cancellation.ThrowIfCancellationRequested();
        while (!TryCatchUp(Clock.Never, cancellation) || HandOver(ticket) != Handover.Published)
        {
            Channel.Threads.Wait(this, Clock.Never, cancellation);
            cancellation.ThrowIfCancellationRequested();
        }
    }

    [AsyncMethodBuilder(typeof(PoolingAsyncValueTaskMethodBuilder))]
    public async ValueTask PublishAsync(SlotTicket ticket, CancellationToken cancellation)
    {
        while (true)
        {
            cancellation.ThrowIfCancellationRequested();
            if (News.HasNews)
                await News.CatchUpAsync(blocking: false, Clock.Never, cancellation).ConfigureAwait(false);
            if (HandOver(ticket) == Handover.Published)
                return;
            await Channel.Tasks.PollAsync(this, cancellation).ConfigureAwait(false);
        }
    }

    /// <summary>Ends a loan, if it is still open.</summary>
    public void Return(SlotTicket ticket)
    {
        ref OpenLoan loan = ref _loans[ticket.Slot];
        if (loan.Use != ticket.Use)
            return;
        lock (Lock)
        {
            if (loan.Use != ticket.Use)
                return;
            loan.Arena.Buffers.Release(loan.Buffer);
            loan.Arena.Range.Release();
            loan = default;
        }
    }

    public override SafeFileHandle? Apply(in StreamCommand state, SafeFileHandle[] files)
    {
        if (state.MustMove != 0)
            return Move();
        SeatSet seats = state.Seats;
        OutgoingLink? added = null;
        lock (Lock)
        {
            if (HasEnded)
            {
                files.DisposeAll();
                return null;
            }
            _fullLink = null;
            _fanout.Remove(link => !seats.Contains(link.Seat));
            if (state.Link != 0 && (added = OutgoingLink.TryOpen(Channel, state, files, _fanout.Arena.Buffers)) is not null)
                _fanout.Add(added);
        }
        if (state.Link != 0 && added is null)
            Evict(state.Link);
        return null;
    }

    public override void OnFetched()
    {
        lock (Lock)
            _isMoving = false;
    }

    protected override void OnEnded()
    {
        (_fullLink, _isMoving) = (null, false);
        _fanout.Close();
        _unshared?.Dispose();
    }

    /// <summary>Publishes a loan if it can. The caller has caught up with the broker.</summary>
    private Handover HandOver(SlotTicket ticket)
    {
        bool areSound;
        lock (Lock)
        {
            ref OpenLoan loan = ref LoanOf(ticket);
            ThrowIfEnded();
            if (_isMoving)
                return Handover.Moving;
            if (_shape.Flags == StreamFlags.AllowsHoldBack && IsHeldBack())
                return Handover.HeldBack;
            (Arena arena, int length, int buffer) = (_fanout.Arena, (int)loan.Bytes.Length, loan.Buffer);

            // The loan was open during a move, or was made while the broker was stopped.
            if (loan.Arena != arena)
            {
                buffer = arena.CopyFrom(loan.Arena, loan.Buffer, length);
                loan.Arena.Buffers.Release(loan.Buffer);
            }
            areSound = _fanout.Publish(buffer, length);
            loan.Arena.Range.Release();
            loan = default;
        }
        if (!areSound)
            EvictCorruptLinks();
        return Handover.Published;
    }

    private bool IsHeldBack()
    {
        (OutgoingLink? before, OutgoingLink? full) = (_fullLink, _fanout.FindFullLink());
        _fullLink = full;

        // All who are held back wait on one link. Others may be asleep on the one before, or on none.
        if (before != full && HasSeveralLoans())
            WakeWaiters();
        return full is not null;
    }

    private bool HasSeveralLoans()
    {
        int open = 0;
        foreach (OpenLoan loan in _loans)
            open += loan.Use == 0 ? 0 : 1;
        return open > 1;
    }

    /// <summary>Goes on in a new arena, and returns its memfd unless the port has ended.</summary>
    private SafeFileHandle? Move()
    {
        lock (Lock)
        {
            if (HasEnded)
                return null;
            (_fullLink, _isMoving) = (null, true);
            _fanout.Arena.HideLoans(Action);
            _fanout.MoveTo(Arena.Create(_shape, Action, out Descriptor memfd));
            return memfd.ToHandle();
        }
    }

    private void EvictCorruptLinks()
    {
        List<OutgoingLink> corrupt;
        lock (Lock)
        {
            _fullLink = null;
            corrupt = _fanout.Remove(static link => link.Queue.IsCorrupt);
        }
        WakeWaiters();
        corrupt.ForEach(link => Evict(link.Number));
    }

    private void Evict(ulong link) => Post(Operation.EvictSubscriber, new StreamCommand { Link = link });

    private ref OpenLoan LoanOf(SlotTicket ticket)
    {
        ref OpenLoan loan = ref _loans[ticket.Slot];
        if (loan.Use != ticket.Use)
            ThrowLoanEnded();
        return ref loan;
    }

    private static void ThrowLoanEnded() => throw new ObjectDisposedException(null, "The loan has been published or disposed.");

    private void ThrowTooManyLoans() => throw new InvalidOperationException(
        $"Cannot {Action}: {StreamShape.Loans} loans are open, which is the limit. Publish or dispose one first.");

    private void ThrowBadLength(int length)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(length);
        throw new BusException(Action, Errno.EMSGSIZE, $"the sample has {length} bytes, and the limit is {_shape.MaxSampleSize}");
    }

    private enum Handover
    {
        Published,
        HeldBack,
        Moving,
    }

    private record struct OpenLoan(ulong Use, Arena Arena, int Buffer, Mapping Bytes);
}
