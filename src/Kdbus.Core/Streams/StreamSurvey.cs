using System.Runtime.InteropServices;
using Kdbus.Core.Policy;
using Kdbus.Core.State;
using Kdbus.Protocol.Native;

namespace Kdbus.Core.Streams;

/// <summary>Lists streams for the tools. As with connections, only a privileged caller gets statistics.</summary>
internal static class StreamSurvey
{
    /// <summary>Returns one page of the streams that a connection may see, from a port upwards.</summary>
    public static ItemBuffer Take(StreamTable table, Connection asker, PortId first)
    {
        var page = new ItemBuffer();
        IEnumerable<DataStream> visible = table.Streams
            .Where(stream => stream.Id.Value >= first.Value && AccessPolicy.MaySee(asker, null, stream.Name));
        foreach (DataStream stream in visible.OrderBy(stream => stream.Id.Value).Take(StreamRecord.PageLength))
        {
            var record = new StreamRecord { Port = stream.Id, Publisher = stream.Owner.Id, Name = StreamName.Of(stream.Name) };
            if (asker.IsPrivileged)
            {
                (record.Shape, record.Subscribers) = (stream.Shape, stream.Links.Count());
                Span<byte> statistics = MemoryMarshal.AsBytes(new Span<StreamStatistics>(ref record.Statistics));
                _ = asker.Bus.Resources.Host.TryReadMemfd(stream.Arena, 0, statistics);
            }
            page.AddStruct(record);
        }
        return page;
    }
}
