using System.Text;
using Kdbus.Core.Identities;
using Kdbus.Core.Metadata;
using Kdbus.Core.Routing;
using Kdbus.Core.State;
using Kdbus.Core.Topology;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.DBus;

/// <summary>Composes and sends the driver's messages. Never call it in the middle of another send.</summary>
internal sealed class DriverMessageSender(Bus bus) : ISender
{
    private const int KeptBodyBytes = 1 << 20;

    private readonly DBusMessage _message = new();
    private readonly Envelope _envelope = new();
    private readonly Queue<(Connection Receiver, uint Serial, DBusError Error)> _unsentErrors = new();
    private DBusWriter _body = new();
    private uint _lastSerial;

    public Identity Identity => bus.Settings.Creator;

    public WaitToken WaitToken => default;

    // Messages of the bus carry no metadata, so that receivers learn nothing about the broker's process.
    public void Describe(MetadataKinds wanted, MetadataSnapshot snapshot)
    {
    }

    /// <summary>Starts the body of the next message.</summary>
    public DBusWriter BeginBody()
    {
        if (_body.Length > KeptBodyBytes)
            _body = new DBusWriter();
        _body.Reset();
        return _body;
    }

    /// <summary>Sends a method return with the body that has been written.</summary>
    public void SendReturn(Connection receiver, uint serial, ReadOnlySpan<byte> signature) =>
        Send(receiver, new DBusFields { Type = DBusMessageType.MethodReturn, ReplySerial = serial, Signature = signature });

    public void SendError(Connection receiver, uint serial, DBusError error) => Send(receiver, ComposeError(serial, error));

    /// <summary>Answers a call with an error. If that is for a limit, it is logged too.</summary>
    public void Fail(in PendingCall call, DBusError error)
    {
        if (error.Name == DBusErrors.LimitsExceededName && call.Caller.Inbox is ISocketInbox inbox)
            inbox.Socket.LogOverLimit(call.Caller, call.Member, error.Text);
        if (call.AcceptsError)
            SendError(call.Caller, call.Serial, error);
    }

    /// <summary>Answers a call with one number, or with null with an empty body.</summary>
    public void Return(in PendingCall call, uint? value)
    {
        if (!call.ExpectsReturn)
            return;
        DBusWriter body = BeginBody();
        if (value is uint number)
            body.WriteUInt32(number);
        SendReturn(call.Caller, call.Serial, value is null ? [] : "u"u8);
    }

    /// <summary>Encodes an error for a client that has no connection yet.</summary>
    public byte[] EncodeError(uint serial, DBusError error)
    {
        Compose(ComposeError(serial, error), []);
        byte[] bytes = new byte[_message.Length];
        _message.CopyTo(bytes);
        return bytes;
    }

    public void Signal(Connection receiver, ReadOnlySpan<byte> member, byte[] argument) =>
        Send(receiver, ComposeSignal(member, [argument]));

    public void Broadcast(ReadOnlySpan<byte> member, SignalSubject subject, params ReadOnlySpan<byte[]> arguments)
    {
        if (bus.DBusMatches.OfPeers.Count == 0 && !bus.DBusMatches.HasEavesdroppers)
            return;
        bus.DriverRouter.Broadcast(Wrap(ComposeSignal(member, arguments), []), subject);
        Finish();
    }

    /// <summary>Sends the body that has been written to a well-known name, whose service it may start.</summary>
    public Refusal SendToName(in DBusFields fields, ReadOnlySpan<byte> name)
    {
        Refusal refusal = bus.Router.Send(Wrap(fields, name), this, waitsForReply: false).Refusal;
        Finish();
        return refusal;
    }

    /// <summary>Queues an error that only monitors are to see, after the message that it is about.</summary>
    public void AddUnsentError(Connection receiver, uint serial, DBusError error) =>
        _unsentErrors.Enqueue((receiver, serial, error));

    /// <summary>Copies the errors that <see cref="AddUnsentError"/> has queued to the monitors.</summary>
    public void ShowUnsentErrors()
    {
        while (_unsentErrors.TryDequeue(out (Connection Receiver, uint Serial, DBusError Error) unsent))
        {
            bus.MonitorRouter.CopyToDBusMonitors(
                Wrap(ComposeError(unsent.Serial, unsent.Error), unsent.Receiver.UniqueName), null, wasDelivered: false);
            _envelope.End();
        }
    }

    private DBusFields ComposeError(uint serial, DBusError error)
    {
        BeginBody().WriteText(error.Text);
        return new()
        {
            Type = DBusMessageType.Error,
            ReplySerial = serial,
            ErrorName = Encoding.ASCII.GetBytes(error.Name),
            Signature = "s"u8,
        };
    }

    private DBusFields ComposeSignal(ReadOnlySpan<byte> member, scoped ReadOnlySpan<byte[]> arguments)
    {
        BeginBody();
        foreach (byte[] argument in arguments)
            _body.WriteText(argument);
        return new()
        {
            Type = DBusMessageType.Signal,
            Path = DBusNames.BusPath,
            Interface = DBusNames.Bus,
            Member = member,
            Signature = "sss"u8[..arguments.Length],
        };
    }

    private void Send(Connection receiver, in DBusFields fields)
    {
        bus.DriverRouter.Send(Wrap(fields, receiver.UniqueName), receiver, this);
        Finish();
    }

    private void Compose(scoped DBusFields fields, ReadOnlySpan<byte> destination)
    {
        _lastSerial = (_lastSerial % uint.MaxValue) + 1;
        (fields.Serial, fields.Flags) = (_lastSerial, DBusFlags.NoReplyExpected);
        fields.Sender = DBusNames.Bus;
        fields.Destination = destination;
        _message.Set(fields, _body.Written);
    }

    private Envelope Wrap(in DBusFields fields, ReadOnlySpan<byte> destination)
    {
        Compose(fields, destination);
        _envelope.Begin(_message, null, bus.Driver!, Clock.Never);
        return _envelope;
    }

    private void Finish()
    {
        _envelope.End();
        ShowUnsentErrors();
    }
}
