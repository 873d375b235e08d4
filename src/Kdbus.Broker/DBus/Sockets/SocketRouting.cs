using System.Text;
using Kdbus.Core.Resources;
using Kdbus.Core.State;
using Kdbus.Core.Topology;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.DBus.Sockets;

/// <summary>Hands a socket peer's message to the router, and turns a refusal into the error that D-Bus programs expect.</summary>
internal static class SocketRouting
{
    public static void Route(Envelope envelope, DBusClient client, bool isHello)
    {
        (DBusMessage message, Connection sender, Bus bus) = (envelope.DBus!, envelope.Sender!, client.Bus);
        bool isOverLimit = envelope.Files is FileSet files && (files.IsOverLimit || files.Descriptors.Count < message.UnixFds);
        if (isHello)
        {
            // Hello skips the router, since no policy may forbid it.
            bus.Driver!.Inbox.Deliver(envelope);
            if (!isOverLimit)
                bus.MonitorRouter.CopyToDBusMonitors(envelope, bus.Driver, wasDelivered: true);
        }
        else if (message.Type > DBusMessageType.Signal)
        {
            client.Driver.SendErrorLater(
                sender, message.Serial, DBusErrors.AccessDenied("Message bus will not accept messages of unknown type"));
        }
        else if (message.Destination.IsEmpty && message.Type != DBusMessageType.Signal)
        {
            // Meant for the other end of the socket, and so neither routed nor monitored.
            bus.Driver!.Inbox.Deliver(envelope);
        }
        else
        {
            Refusal refusal = isOverLimit
                ? bus.Router.Refuse(envelope, client, Refusal.HeldDescriptorsExceeded)
                : bus.Router.Send(envelope, client, waitsForReply: true).Refusal;
            if (refusal == Refusal.None)
                return;
            client.Socket.LogIfOverLimit(refusal, sender);
            client.Driver.SendErrorLater(sender, message.Serial, ErrorFor(bus, refusal, envelope));
        }
    }

    /// <summary>Turns a refusal into a D-Bus error. A sandbox is told that a name which it may not see does not exist.</summary>
    private static DBusError ErrorFor(Bus bus, Refusal refusal, Envelope envelope)
    {
        (DBusMessage message, Connection sender) = (envelope.DBus!, envelope.Sender!);
        string destination = Encoding.ASCII.GetString(message.Destination);
        bool isAbsent = refusal is Refusal.NoSuchConnection or Refusal.NameHasNoOwner or Refusal.ServiceNotRunning
            || (refusal is Refusal.TalkDenied or Refusal.NoOpenCall && !bus.IsVisible(sender, message.Destination));
        if (isAbsent)
        {
            return (message.Flags & DBusFlags.NoAutoStart) != 0
                ? DBusErrors.Named("NameHasNoOwner", $"Name \"{destination}\" does not exist")
                : DBusErrors.ServiceUnknown(destination);
        }

        DBusError error = DBusErrors.Of(refusal, envelope.Excess);
        return error with { Text = $"{error.Text}; {DenialLog.Summarize(envelope)}" };
    }
}
