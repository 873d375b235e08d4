using System.Runtime.InteropServices;
using Kdbus.Transport;

namespace Kdbus.Streams.Ports;

/// <summary>An operation on a port, whose answer any thread may take. The lock of its fetcher guards it.</summary>
internal sealed class BrokerQuestion : IDisposable
{
    // To its caller, a method that gives up has found no sample or no room. A broker that is only slow must not cause that.
    private const int Timeouts = 5;

    private readonly Channel _channel;
    private readonly SafeFileHandle? _arena;
    private readonly PendingOperation _pending;
    private BrokerTimeout _timeout;
    private int _timeoutsBegun = 1;

    /// <summary>Asks for the state of the port or, given a new arena that it takes over, for a move.</summary>
    public BrokerQuestion(Channel channel, PortId port, SafeFileHandle? arena)
    {
        (_channel, _arena) = (channel, arena);
        var command = new StreamCommand { Port = port };
        _pending = arena is null
            ? StreamCommands.Start(channel, Operation.FetchStream, command, null)
            : StreamCommands.Start(channel, Operation.MoveStream, command, arena.AsDescriptor());
    }

    public bool IsMove => _arena is not null;

    public bool IsOver => _pending.IsMet() || _channel.IsClosed;

    /// <inheritdoc cref="BrokerTimeout.HasTimeLeft"/>
    public bool HasTimeLeft(out ulong until)
    {
        while (!_timeout.HasTimeLeft(out until))
        {
            if (_timeoutsBegun == Timeouts)
                return false;
            (_timeout, _timeoutsBegun) = (default, _timeoutsBegun + 1);
        }
        return true;
    }

    /// <summary>Takes the answer, once <see cref="IsOver"/> is true.</summary>
    public Outcome TakeAnswer(out StreamCommand state)
    {
        Outcome outcome = _pending.IsMet() ? _pending.TakeOutcome() : Outcome.Of(Refusal.Disconnected);
        state = MemoryMarshal.Read<StreamCommand>(_pending.Command);
        return outcome;
    }

    public void Dispose()
    {
        _pending.Dispose();
        _arena?.Dispose();
    }
}
