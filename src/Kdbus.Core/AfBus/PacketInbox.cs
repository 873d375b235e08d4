using Kdbus.Core.Pools;
using Kdbus.Core.Resources;

namespace Kdbus.Core.AfBus;

/// <summary>The inbox of an AF_BUS socket: a pool whose queue is also bounded by the socket's flow control.</summary>
internal sealed class PacketInbox(PacketSocket socket, Pool pool, IClientLink link)
    : PoolInbox(socket.Connection, pool, link, socket.Bus.Bus.PoolServices)
{
    public PacketSocket Socket { get; } = socket;

    public override bool MaySendAgain => Socket.Flow.MaySendAgain;

    protected override bool IsFull => Socket.Flow.IsFull;

    /// <summary>Shows the client a packet that stays queued. As with MSG_PEEK, it gets copies of the descriptors.</summary>
    public override MessageInfo Peek(QueuedMessage message, IDescriptorInstaller installer)
    {
        if (message.Files is not null)
            MessageLayout.InstallFiles(message, Pool.BytesOf(message.Slice), acceptsDescriptors: true, installer);
        return base.Peek(message, installer);
    }

    public override void OnDisconnected()
    {
        Socket.OnClosed();
        base.OnDisconnected();
    }

    protected override void OnLeftQueue() => Socket.Flow.OnOldestLeftQueue();
}
