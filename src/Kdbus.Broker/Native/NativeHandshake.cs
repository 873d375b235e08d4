using System.Runtime.InteropServices;
using Kdbus.Broker.Clients;
using Kdbus.Core.Identities;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker.Native;

/// <summary>Answers the handshake of a native client, with a channel or with a refusal.</summary>
internal static class NativeHandshake
{
    /// <summary>
    /// Gives a client its channel. <paramref name="sender"/> holds its real user ID, unless the client chose to send other
    /// credentials.
    /// </summary>
    public static void Accept(NativeContext context, ClientSocket socket, Handshake request, SocketCredentials? sender)
    {
        if (request.Version != Handshake.CurrentVersion)
        {
            Refuse(socket, Refusal.UnsupportedVersion);
            return;
        }

        // Bytes that are here already may have been sent by an earlier program than the one just noted.
        socket.Peer.RememberProgram();
        if (socket.Receive(stackalloc byte[1], [], out _).Count > 0)
        {
            Refuse(socket, Refusal.ProtocolViolation, "it wrote before its handshake was answered");
            return;
        }
        if (!Memfd.TryMapNew("kdbus-channel", ChannelLayout.Size, Seals.FixedSize, out Descriptor file, out Mapping memory))
        {
            Refuse(socket, Refusal.OutOfResources);
            return;
        }

        Identity identity = socket.Peer.Identity;
        if (sender is SocketCredentials real && real.ProcessId == socket.Peer.Credentials.ProcessId)
            identity = identity with { User = new UserId(real.UserId) };
        var client = new NativeClient(context, socket, memory, identity);
        client.Channel.Header.Features = BrokerFeatures.All;
        client.Channel.RequestDoorbell(DoorbellRequests.Submission);
        socket.HandOver(client);
        if (Answer(socket, Handshake.Current with { LineEnd = request.LineEnd }, [file]).Failed)
            client.Close();
        file.Close();
    }

    public static void Refuse(ClientSocket socket, Refusal refusal, string? reason = null)
    {
        if (refusal == Refusal.TooManyConnections)
            socket.LogIfOverLimit(refusal, null);
        else
            socket.LogDropped(reason ?? refusal.Explain());
        Answer(socket, Handshake.Current with { Refusal = refusal }, []);
        socket.Close();
    }

    private static SystemResult Answer(ClientSocket socket, Handshake answer, ReadOnlySpan<Descriptor> descriptors) =>
        SocketIo.Send(socket.Socket, MemoryMarshal.AsBytes(new ReadOnlySpan<Handshake>(in answer)), descriptors);
}
